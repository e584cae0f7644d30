"""Puts observations to the rule, and stores its answers in one transaction."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import cache, partial

from bridge.canvas.ingress.webhook import Webhook
from bridge.canvas.journal import causes, events, store
from bridge.canvas.journal.envelope import SOURCE, Sighting, write_envelope
from bridge.canvas.journal.rule import Decision, Known, Publication, Source, Told, decide
from bridge.canvas.journal.store import ResourceKey
from bridge.canvas.resource_types import resource_type_of
from bridge.core.aws.bus import Entry
from bridge.core.db.database import Connection
from bridge.core.formats import jsontext
from bridge.core.formats.ids import opaque_id
from bridge.core.formats.times import microseconds
from bridge.core.publishing.relay import PayloadStore
from bridge.core.services import Core
from bridge.core.telemetry import logs

# One writer at a time, in all processes. So no state changes between its read and its write, and
# the feed's positions commit in order. A frozen writer loses the lock, behind PgBouncer too.
_LOCK = f"""
SELECT set_config('idle_in_transaction_session_timeout', $1, true),
       pg_advisory_xact_lock(hashtext('canvas-bridge journal')), clock_timestamp() AS now,
       {causes.ANY_EXPECTED} AS has_written
"""
_STATES_ALONE = store.upsert("$1")
_WITH_STATES_AND_EVENTS = f"""
WITH states AS ({store.upsert("$8")}), events AS ({events.insert("$9", "$10")})
"""
_INDEX_CAPTURE = """
UPDATE canvas_webhook_events SET subjects = array_append(array_remove(subjects, $2), $2::uuid)
WHERE id = $1 AND erased_at IS NULL
"""
_REPLY_WAIT = 3 * 10**6
_SIZE = (
    "(SELECT size FROM canvas_events AS event WHERE event.id = outbox.id AND envelope IS NOT NULL)"
)


class Journal:
    def __init__(self, core: Core) -> None:
        self._core = core
        payloads = PayloadStore(_SIZE, partial(events.load_details, core))
        self.relay = core.add_relay(events.TO_BUS, core.bus, payloads)

    def key_of(self, webhook: Webhook) -> ResourceKey:
        """An id that is not opaque may name a person, so it is stored as a keyed hash."""
        given = webhook.resource_id
        hashed = opaque_id(given) or f"#{self._core.hasher.digest('canvas resource id', given)}"
        return webhook.resource_type, hashed

    @asynccontextmanager
    async def writing(self, sightings: Iterable[Sighting]) -> AsyncIterator["JournalBatch"]:
        """Add any of these in the block. Do nothing slow in it: every other writer waits."""
        core, sightings = self._core, list(sightings)
        keys = {self.key_of(each.webhook) for each in sightings}
        patience = str(int(core.settings.database_timeout_seconds * 1000))
        async with core.database.transaction() as connection:
            (locked,) = await connection.fetch(_LOCK, patience)
            before = await store.load(connection, keys)
            batch = JournalBatch(core, self, connection, dict(before), microseconds(locked["now"]))
            if locked["has_written"]:
                written = {key for each in sightings for key in _write_keys(core, each)}
                batch.writes = await causes.load(connection, written)
            yield batch
            states = store.rows_of({k: v for k, v in batch.known.items() if v != before[k]})
            if not batch.rows:
                if states:
                    await connection.execute(_STATES_ALONE, states)
                return
            stored = states, batch.rows, batch.now
            ship = await self.relay.add(
                connection, batch.entries, batch.correlation_ids, _WITH_STATES_AND_EVENTS, *stored
            )
        ship()
        core.wakeups.wake(events.FEED)


class JournalBatch:
    def __init__(
        self,
        core: Core,
        journal: Journal,
        connection: Connection,
        known: dict[ResourceKey, Known],
        now: int,
    ) -> None:
        self._core = core
        self._journal = journal
        self._told: dict[str, Told] = {}
        self.connection = connection
        self.known = known
        self.now = now
        self.writes: dict[str, list[causes.SentWrite]] = {}
        self.rows: list[events.EventRow] = []
        self.entries: list[Entry] = []
        self.correlation_ids: list[str | None] = []

    async def add(self, sighting: Sighting) -> Decision:
        core, seen, key = self._core, sighting.seen, self._journal.key_of(sighting.webhook)
        if seen.source is Source.REPLAY:
            earlier = await events.told_under(
                core.keyring, self.connection, seen.event_id, seen.action
            )
            seen = seen._replace(earlier=earlier or self._told.get(seen.event_id))
        before = self.known[key]
        decision = decide(before, seen, self.now)
        self.known[key] = known = decision.known
        if (news := decision.publish) is None:
            if decision.repeats:
                told = decision.repeats.event_id
                logs.info(
                    "canvas.hydration.duplicate", job_id=sighting.outbox_id, duplicate_of=told
                )
            return decision
        if self.writes:
            news = news._replace(caused_by=self._cause(sighting, before, news))
        # A group concerns a patient only in the event by which they join or leave.
        is_one_patients = resource_type_of(key[0]).patient_at
        remembered = known.state.patient_id if known.state and is_one_patients else None
        patient_id = seen.state.patient_id or remembered
        if remembered and sighting.capture_id and not seen.state.patient_id:
            # Its body names no patient, so only now can erasure learn whose capture it is.
            patient = core.hasher.patient(remembered)
            await self.connection.execute(_INDEX_CAPTURE, sighting.capture_id, patient)
        public_url = core.settings.public_url or ""
        envelope = write_envelope(sighting, news, patient_id, public_url, core.bus.max_bytes)
        self.rows.append(events.seal(core, sighting, envelope, patient_id, not decision.repeats))
        self.entries.append(
            Entry(sighting.outbox_id, SOURCE, envelope.detail_type, envelope.detail)
        )
        self.correlation_ids.append(sighting.correlation_id)
        told_now = Told(*news[:3], seen.state.state_hash, news.changed_fields)
        self._told.setdefault(news.event_id, told_now)
        return decision

    def may_be_our_create(self, sighting: Sighting) -> bool:
        """A webhook can overtake the reply that tells us the id of what we have created."""
        if not self.writes or self.known[self._journal.key_of(sighting.webhook)].state:
            return False
        named, unnamed = (self.writes.get(key) for key in _write_keys(self._core, sighting))
        return not named and any(self.now - w.sent_at < _REPLY_WAIT for w in unnamed or ())

    def _cause(self, sighting: Sighting, known: Known, news: Publication) -> str | None:
        webhook, hasher = sighting.webhook, self._core.hasher
        # Parsed at most once, and only if needed: every other writer waits meanwhile.
        resource = cache(partial(jsontext.members_of, webhook.resource_source or "{}"))

        def hashes_of(member: str) -> set[str]:
            return causes.value_hashes(hasher, webhook.resource_id, resource().get(member))

        # Canvas's clock may be ahead of ours, by which our writes are dated.
        happened_at = min(sighting.seen.happened_at, microseconds(sighting.received_at))
        seen = sighting.seen._replace(happened_at=happened_at)
        for write in self.writes.get(_write_keys(self._core, sighting)[0], ()):
            if causes.is_caused_by(write, known, seen, news, hashes_of):
                return write.write_id
        return None


def _write_keys(core: Core, sighting: Sighting) -> tuple[str, str]:
    resource_type, patient_id = sighting.webhook.resource_type, sighting.seen.state.patient_id
    return (
        causes.record_key(core.hasher, resource_type, sighting.webhook.resource_id),
        causes.new_record_key(core.hasher, resource_type, patient_id),
    )
