"""Keeps every released module and name importable from its old place.

Our own code uses the new places only; a test holds it to that.
"""

import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# A package's row also covers the modules in it.
MOVED_MODULES = {
    "bridge.core.jsontext": "bridge.core.formats.jsontext",
    "bridge.core.times": "bridge.core.formats.times",
    "bridge.core.ids": "bridge.core.formats.ids",
    "bridge.core.validation": "bridge.core.formats.validation",
    "bridge.core.logs": "bridge.core.telemetry.logs",
    "bridge.core.metrics": "bridge.core.telemetry.metrics",
    "bridge.core.tracing": "bridge.core.telemetry.tracing",
    "bridge.core.spans": "bridge.core.telemetry.spans",
    "bridge.core.encryption": "bridge.core.crypto.encryption",
    "bridge.core.hashing": "bridge.core.crypto.hashing",
    "bridge.core.subjects": "bridge.core.crypto.subjects",
    "bridge.core.standard_webhooks": "bridge.core.crypto.standard_webhooks",
    "bridge.core.settings": "bridge.core.config.settings",
    "bridge.core.loading": "bridge.core.config.loading",
    "bridge.core.roles": "bridge.core.config.roles",
    "bridge.core.database": "bridge.core.db.database",
    "bridge.core.schema": "bridge.core.db.schema",
    "bridge.core.migrate": "bridge.core.db.migrate",
    "bridge.core.group_commit": "bridge.core.db.group_commit",
    "bridge.core.limiter": "bridge.core.limits.limiter",
    "bridge.core.allowance": "bridge.core.limits.allowance",
    "bridge.core.loops": "bridge.core.work.loops",
    "bridge.core.wakeups": "bridge.core.work.wakeups",
    "bridge.core.schedule": "bridge.core.work.schedule",
    "bridge.core.breaker": "bridge.core.work.breaker",
    "bridge.core.cached": "bridge.core.work.cached",
    "bridge.core.jobs": "bridge.core.work.jobs",
    "bridge.core.job_runner": "bridge.core.work.job_runner",
    "bridge.core.retry": "bridge.core.work.retry",
    "bridge.core.consumer": "bridge.core.work.consumer",
    "bridge.core.outages": "bridge.core.work.outages",
    "bridge.core.aws_operation": "bridge.core.aws.operation",
    "bridge.core.bus": "bridge.core.aws.bus",
    "bridge.core.queues": "bridge.core.aws.queues",
    "bridge.core.secrets": "bridge.core.aws.secrets",
    "bridge.core.keyring_secret": "bridge.core.aws.keyring_secret",
    "bridge.core.topology": "bridge.core.aws.topology",
    "bridge.core.topology_checks": "bridge.core.aws.topology_checks",
    "bridge.core.audit_chain": "bridge.core.audit.chain",
    "bridge.core.audit_verification": "bridge.core.audit.verification",
    "bridge.core.outbox": "bridge.core.publishing.outbox",
    "bridge.core.relay": "bridge.core.publishing.relay",
    "bridge.core.events": "bridge.core.publishing.events",
    "bridge.core.bus_watch": "bridge.core.publishing.bus_watch",
    "bridge.core.asyncapi": "bridge.core.publishing.asyncapi",
    "bridge.core.web.turns": "bridge.core.web.admission",
    "bridge.core.auth": "bridge.core.web.auth",
    "bridge.core.routes": "bridge.core.admin.routes",
    "bridge.core.job_routes": "bridge.core.admin.job_routes",
    "bridge.core.health": "bridge.core.admin.health",
    "bridge.core.audit_commands": "bridge.core.admin.audit_commands",
    "bridge.core.storage_checks": "bridge.core.admin.storage_checks",
    "bridge.core.checks": "bridge.core.declarations.checks",
    "bridge.canvas.states": "bridge.canvas.journal",
    "bridge.canvas.ingress.envelope": "bridge.canvas.journal.envelope",
    "bridge.canvas.ingress.fetched": "bridge.canvas.journal.events",
    "bridge.canvas.reconciliation.rules": "bridge.canvas.journal.rule",
    "bridge.canvas.sync": "bridge.canvas.writes",
    "bridge.leads.parts": "bridge.leads.context",
    "bridge.outbound.parts": "bridge.outbound.context",
    "bridge.operations.parts": "bridge.operations.feature",
    "bridge.operations.insight": "bridge.operations.overview",
    "bridge.operations.insight.timeline": "bridge.operations.timeline",
    "bridge.operations.insight.bulk": "bridge.operations.bulk_actions",
    "bridge.operations.insight.routes": "bridge.operations.routes",
    "bridge.operations.insight.feature": "bridge.operations.feature",
    "bridge.operations.dead_letters.feature": "bridge.operations.feature",
    "bridge.operations.metrics.feature": "bridge.operations.feature",
    "bridge.operations.protection.feature": "bridge.operations.feature",
    "bridge.operations.metrics.state": "bridge.operations.metrics.gauges",
    "bridge.operations.protection.clearing": "bridge.operations.protection.erasure",
    "bridge.operations.insight.steps": "bridge.core.declarations.timeline",
    "bridge.operations.insight.sources": "bridge.core.declarations.timeline",
    "bridge.operations.protection.stores": "bridge.core.declarations.stores",
    "bridge.operations.protection.bookkeeping": "bridge.core.declarations.stores",
    "bridge.operations.settings": "bridge.core.declarations.stores",
    "bridge.console.catalogue": "bridge.core.declarations.lists",
    "bridge.canvas.ingress.feature": "bridge.canvas.feature",
    "bridge.canvas.sync.feature": "bridge.canvas.feature",
    "bridge.canvas.monitoring.feature": "bridge.canvas.feature",
    "bridge.canvas.reconciliation.feature": "bridge.canvas.feature",
    "bridge.canvas.validation.feature": "bridge.canvas.feature",
    "bridge.leads.keys.feature": "bridge.leads.feature",
    "bridge.leads.tenants.feature": "bridge.leads.feature",
    "bridge.leads.workflow.feature": "bridge.leads.feature",
    "bridge.outbound.engine.feature": "bridge.outbound.feature",
    "bridge.outbound.reports.feature": "bridge.outbound.feature",
    "bridge.outbound.subscriptions.feature": "bridge.outbound.feature",
    "bridge.operations.dead_letters.desk": "bridge.operations.dead_letters.actions",
    "bridge.console.insight": "bridge.console.overview",
    "bridge.leads.backfill": "bridge.leads.importing",
    "bridge.console.definitions": "bridge.core.declarations.lists",
    "bridge.whatsapp.turns": "bridge.whatsapp.connection_limit",
    "bridge.outbound.engine.lanes": "bridge.outbound.engine.endpoint_limits",
    "bridge.local.handover": "bridge.local.dev_files",
    "bridge.leads.extraction.hints": "bridge.leads.model",
    "bridge.leads.workflow.runners": "bridge.leads.workflow.worker",
    "bridge.leads.providers.hubspot_legacy": "bridge.leads.providers.hubspot",
}


def _now_in(module: str, *names: str) -> dict[str, str]:
    return {name: f"{module}.{name}" for name in names}


def _declared_by(feature: str, *names: str) -> dict[str, str]:
    return {name: f"{feature}.FEATURE.{name.lower()}" for name in names}


def _notes_in(module: str, *rows: str) -> dict[str, str]:
    return {f"of_{row}": f"{module}._notes_of_{row}" for row in rows}


# By today's module: each name that has left it or been renamed, and where it is now.
MOVED_NAMES: dict[str, dict[str, str]] = {
    "bridge.core.web.admission": {"Turns": "bridge.core.web.admission.AdmissionQueue"},
    "bridge.core.aws.bus": {"Fate": "bridge.core.aws.bus.SendOutcome"},
    "bridge.core.audit.verification": {
        "Kind": "bridge.core.audit.verification.FaultKind",
        "Fault": "bridge.core.audit.verification.ChainFault",
        "Verdict": "bridge.core.audit.verification.ChainReport",
    },
    "bridge.canvas.journal.lifecycles": _now_in(
        "bridge.canvas.resource_types", "LIFECYCLES", "lifecycle_of"
    ),
    "bridge.canvas.reconciliation.searches": {"SEARCHES": "bridge.canvas.resource_types.SEARCHES"},
    "bridge.canvas.writes.rules": {"Standing": "bridge.canvas.writes.rules.RowSummary"},
    "bridge.canvas.writes.ledger": {
        "StandDownError": "bridge.canvas.writes.ledger.WriteCancelledError",
        "Turn": "bridge.canvas.writes.ledger.ClaimResult",
    },
    "bridge.app": {
        name.upper(): f"bridge.app.FEATURES.{name}" for name in ("apis", "events", "schemas")
    },
    **{
        f"bridge.{name}.feature": _declared_by(f"bridge.{name}.feature", "APIS", *more)
        for name, *more in (
            ("canvas", "EVENTS", "SCHEMAS"),
            ("leads", "EVENTS", "SCHEMAS"),
            ("whatsapp", "EVENTS", "SCHEMAS"),
            ("outbound", "SCHEMAS"),
            ("operations",),
        )
    },
    "bridge.operations.metrics.requests": {"SOURCES": "bridge.app.FEATURES.request_sources"},
    "bridge.operations.overview.backlog": {
        "MOST_COUNTED": "bridge.core.declarations.status.MOST_WAITING"
    },
    "bridge.operations.overview.failures": {
        "MOST_COUNTED": "bridge.core.declarations.status.MOST_FAILED"
    },
    "bridge.core.declarations.lists": {"LISTS": "bridge.app.FEATURES.lists_by_path"},
    "bridge.core.declarations.stores": {
        "STORES": "bridge.app.FEATURES.stores",
        "RetentionSettings": "bridge.app.FEATURES.retention_settings",
        "SYNC_ATTEMPTS": "bridge.canvas.writes.declarations.LEDGER",
        **_now_in("bridge.canvas.ingress.declarations", "CAPTURES", "FETCHED_RESOURCES"),
        **_now_in("bridge.core.admin.feature", "JOBS", "EVENTS"),
        **_now_in("bridge.outbound.stores", "DELIVERIES", "REPORTS", "ENDPOINTS"),
        **_now_in("bridge.operations.dead_letters.declarations", "DEAD_LETTERS"),
        **_now_in("bridge.whatsapp.feature", "CHATS", "MESSAGES"),
        **_now_in("bridge.leads.declarations", "SUBMISSIONS", "LEADS"),
    },
    "bridge.core.declarations.timeline": {
        "Source": "bridge.core.declarations.timeline.TimelineSource",
        "State": "bridge.core.declarations.timeline.StepState",
        "SOURCES": "bridge.app.FEATURES.timeline",
        "of_sync": "bridge.canvas.writes.declarations._notes_of_write",
        "of_sync_attempt": "bridge.canvas.writes.declarations._notes_of_attempt",
        **_notes_in("bridge.canvas.ingress.declarations", "capture", "replay"),
        **_notes_in("bridge.core.admin.feature", "job", "outbox_row"),
        **_notes_in("bridge.leads.declarations", "submission"),
        **_notes_in("bridge.outbound.declarations", "delivery", "delivery_attempt"),
        **_notes_in("bridge.operations.dead_letters.declarations", "dead_letter"),
    },
    "bridge.operations.overview.models": {
        **_now_in("bridge.operations.timeline", "Step", "Timeline"),
        **_now_in("bridge.operations.bulk_actions", "BulkAction", "BulkOutcome"),
    },
    "bridge.canvas.journal.store": _now_in(
        "bridge.canvas.journal.tables", "canvas_resource_states"
    ),
    "bridge.console.lists": {
        **_now_in("bridge.console.items", "show_item", "reveal"),
        **_now_in("bridge.console.actions", "act"),
    },
    "bridge.operations.dead_letters.actions": {
        "Desk": "bridge.operations.dead_letters.actions.DeadLetterActions"
    },
    "bridge.leads.keys.limits": {"Allowance": "bridge.leads.keys.limits.KeyLimits"},
    "bridge.whatsapp.contracts": {"Decision": "bridge.whatsapp.contracts.MessageDecision"},
    "bridge.outbound.engine.routes": {"Delivery": "bridge.outbound.engine.routes.WebhookDelivery"},
    "bridge.outbound.engine.kind": {"Kind": "bridge.outbound.engine.kind.WebhookKind"},
    "bridge.leads.workflow.contracts": {"Kind": "bridge.leads.workflow.contracts.SubmissionKind"},
    "bridge.leads.keys.receiver": {
        "Receiver": "bridge.leads.keys.receiver.KeyReceiver",
        "Operation": "bridge.leads.keys.receiver.KeyOperation",
    },
    "bridge.local.canvas.catalogue": {
        "Operations": "bridge.local.canvas.catalogue.ResourceOperations"
    },
    "bridge.outbound.engine.outcomes": {
        "Outcome": "bridge.outbound.engine.outcomes.AttemptOutcome"
    },
    "bridge.whatsapp.store": {"Outcome": "bridge.whatsapp.store.MessageOutcome"},
    "bridge.outbound.reports.store": {"Payload": "bridge.outbound.reports.store.ReportPayload"},
    "bridge.leads.model": {"Payload": "bridge.leads.model.LeadPayload"},
    "bridge.leads.extraction.meaning": {"Rank": "bridge.leads.extraction.asked_fields.Confidence"},
    "bridge.leads.extraction.reader": _now_in(
        "bridge.leads.extraction.form", "MAX_SHORT_TEXT", "MAX_CONSENTS"
    ),
    "bridge.leads.tenants.receiver": {"Receiver": "bridge.leads.tenants.receiver.TenantReceiver"},
    "bridge.leads.importing.records": {"Record": "bridge.leads.importing.records.FileRecord"},
    "bridge.local.canvas.webhooks": {"event_name": "bridge.local.canvas.plugin.event_name"},
    "bridge.local.canvas.writes": {
        "write_appointment": "bridge.local.canvas.appointments.write_appointment"
    },
    "bridge.local.canvas.store": {
        "Store": "bridge.local.canvas.store.ResourceStore",
        "Record": "bridge.local.canvas.store.StoredResource",
    },
    "bridge.leads.providers.bodies": _now_in("bridge.core.formats.jsontext", "object_at"),
    "bridge.leads.providers.fetching": {"Reply": "bridge.leads.providers.fetching.ProviderReply"},
    "bridge.leads.importing.importer": {
        "rehearse": "bridge.leads.importing.importer.count_rows",
        "Report": "bridge.leads.importing.importer.ImportReport",
    },
    "bridge.leads.tenants.models": {"Rotation": "bridge.leads.tenants.models.TenantRotation"},
    "bridge.whatsapp.sealing": {"Sealer": "bridge.whatsapp.sealing.BatchSealer"},
    "bridge.outbound.engine.sender": {"Sender": "bridge.outbound.engine.sender.WebhookClient"},
    "bridge.outbound.engine.endpoints": {
        "Target": "bridge.outbound.engine.endpoints.EndpointTarget"
    },
    "bridge.whatsapp.connection_limit": {
        "Turns": "bridge.whatsapp.connection_limit.ConnectionLimit"
    },
    "bridge.outbound.engine.endpoint_limits": {
        "Lanes": "bridge.outbound.engine.endpoint_limits.EndpointLimits"
    },
    "bridge.leads.intake": {"Terms": "bridge.leads.intake.IntakeOptions"},
    "bridge.local.canvas.faults": {"Fault": "bridge.local.canvas.faults.SimulatedFault"},
    "bridge.local.canvas": {"Fault": "bridge.local.canvas.SimulatedFault"},
}


def _new_place(module: str) -> str | None:
    package, _, name = module.rpartition(".")
    if module in MOVED_MODULES:
        return MOVED_MODULES[module]
    new_package = package and _new_place(package)
    return f"{new_package}.{name}" if new_package else None


def _moved_name(module: str, name: str) -> Any:
    if name not in MOVED_NAMES[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return pkgutil.resolve_name(MOVED_NAMES[module][name])


class _AliasLoader(Loader):
    def __init__(self, new_place: str) -> None:
        self._new_place = new_place

    def exec_module(self, module: ModuleType) -> None:
        # The very same module, or its classes and tables would exist twice.
        sys.modules[module.__name__] = import_module(self._new_place)


class AliasFinder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if new_place := _new_place(fullname):
            return ModuleSpec(fullname, _AliasLoader(new_place))
        spec = PathFinder.find_spec(fullname, path) if fullname in MOVED_NAMES else None
        if spec and spec.loader:
            # The loader is this module's alone, so no other module is touched.
            spec.loader.create_module = partial(_with_old_names, fullname)  # type: ignore[method-assign]
        return spec


def _with_old_names(name: str, spec: ModuleSpec) -> ModuleType:
    module = ModuleType(name)
    vars(module)["__getattr__"] = partial(_moved_name, name)
    return module
