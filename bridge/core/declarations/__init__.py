"""What a feature declares, from which operations and the console are built."""

import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel
from pydantic_settings import BaseSettings

from bridge.core.declarations.checks import CheckGroup
from bridge.core.declarations.lists import ListPage, StatusPage
from bridge.core.declarations.queues import ConsumedQueue
from bridge.core.declarations.status import (
    BacklogQuery,
    Banner,
    FailureQuery,
    Monitor,
    TrafficQuery,
)
from bridge.core.declarations.stores import LinkFinder, Store, retention_settings
from bridge.core.declarations.timeline import TimelineSource
from bridge.core.publishing.asyncapi import EventContract
from bridge.core.web.api import Api

if TYPE_CHECKING:
    from bridge.core.services import Core, Feature


@dataclass(frozen=True)
class Declaration:
    """All that the rest of the service knows of a feature. Declarations are joined with `+`."""

    # What runs. Each builder is called once in each process.
    builders: Sequence[Callable[["Core"], Iterable["Feature"]]] = ()
    queues: Sequence[ConsumedQueue] = ()

    # What `contracts/` describes.
    apis: Sequence[Api[Any]] = ()
    events: Sequence[EventContract] = ()
    schemas: Mapping[str, type[BaseModel]] = field(default_factory=dict)

    # What retention, erasure and key rotation reach.
    stores: Sequence[Store] = ()
    bookkeeping: Sequence[Store] = ()
    # Rows that this feature still needs, in any table: its name, and SQL about `item`, in which $2
    # is retention's cutoff.
    spared_rows: Sequence[tuple[str, str]] = ()
    link_finders: Sequence[LinkFinder] = ()

    # Statements that are run once a backup has been restored. Each must be safe to repeat.
    after_restore: Sequence[str] = ()

    # What the overview and the metrics show.
    backlogs: Sequence[BacklogQuery] = ()
    failures: Sequence[FailureQuery] = ()
    traffic: Sequence[TrafficQuery] = ()
    monitors: Sequence[Monitor] = ()
    banners: Sequence[Banner] = ()
    # For the request metrics' label `source`: how the paths of each source begin.
    request_sources: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    # What operators look things up in.
    timeline: Sequence[TimelineSource] = ()
    # Queries for the event ids that belong to the id $1, where no timeline source has that id.
    timeline_starts: Sequence[str] = ()
    lists: Sequence[ListPage] = ()
    status_pages: Sequence[StatusPage] = ()
    checks: Sequence[CheckGroup] = ()

    def __add__(self, other: "Declaration") -> "Declaration":
        joined: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            ours, theirs = getattr(self, name), getattr(other, name)
            joined[name] = {**ours, **theirs} if isinstance(ours, Mapping) else [*ours, *theirs]
        return Declaration(**joined)

    @cached_property
    def lists_by_path(self) -> dict[str, ListPage]:
        return {page.path: page for page in self.lists}

    @cached_property
    def retention_settings(self) -> type[BaseSettings]:
        return retention_settings(self.stores)


def installed() -> Declaration:
    """Every feature of the service. They are found by name, as the core may import none."""
    features: Declaration = pkgutil.resolve_name("bridge.app:FEATURES")
    return features
