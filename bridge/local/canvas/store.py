"""The resources, when each was last changed, and the clock that says so."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bridge.core.formats import jsontext
from bridge.core.formats.times import format_time, parse_time, utc_now
from bridge.local.canvas.clinic import ClinicSetup
from bridge.local.canvas.fhir import RefusedError, Resource
from bridge.local.canvas.search import SearchValues
from bridge.local.files import write_private

LONG_AGO = datetime(2020, 1, 1, tzinfo=UTC)


@dataclass(slots=True)
class Clock:
    ahead: timedelta = timedelta()

    def now(self) -> datetime:
        return utc_now() + self.ahead


@dataclass(frozen=True, slots=True)
class StoredResource:
    resource: Resource
    modified: datetime


@dataclass(frozen=True, slots=True)
class _Lag:
    """What FHIR shows in place of a record for a while. None hides it."""

    shown: Resource | None
    until: datetime


class ResourceStore:
    def __init__(self, clock: Clock, file: Path | None) -> None:
        self.clock = clock
        self.setup = ClinicSetup()
        self.search_values = SearchValues()
        self._file = file
        self._records: dict[str, dict[str, StoredResource]] = defaultdict(dict)
        self._lags: dict[str, dict[str, _Lag]] = defaultdict(dict)
        if file is not None:
            self._load(file)

    def find(self, resource_type: str, resource_id: str) -> StoredResource | None:
        return self._records.get(resource_type, {}).get(resource_id)

    def read(self, resource_type: str, resource_id: str) -> StoredResource:
        record = self.find(resource_type, resource_id)
        if record is None:
            raise _unknown(resource_type, resource_id)
        return record

    def of_type(self, resource_type: str) -> Iterator[Resource]:
        """In the order of creation."""
        return (each.resource for each in self._records[resource_type].values())

    def put(self, resource: Resource, modified: datetime) -> Resource:
        # Going through text makes a private copy, with the values that a read would give.
        stored = jsontext.parse_members(jsontext.dumps(resource).encode())
        record = StoredResource(stored, modified)
        self._records[stored["resourceType"]][stored["id"]] = record
        self._append(_saved(record))
        return stored

    def delete(self, resource_type: str, resource_id: str) -> Resource:
        record = self.read(resource_type, resource_id)
        del self._records[resource_type][resource_id]
        self._lags[resource_type].pop(resource_id, None)
        self._append({"deleted": [resource_type, resource_id]})
        return record.resource

    def lag(self, resource_type: str, resource_id: str, seconds: float) -> None:
        """Go on serving this record as now, or not at all if it is new, whatever is stored next."""
        if seconds > 0 and resource_id not in self._current_lags(resource_type):
            record = self.find(resource_type, resource_id)
            shown = record.resource if record else None
            until = self.clock.now() + timedelta(seconds=seconds)
            self._lags[resource_type][resource_id] = _Lag(shown, until)

    def served(self, resource_type: str, resource_id: str) -> Resource:
        """What a FHIR read finds, which may be behind what is stored."""
        stored = self.read(resource_type, resource_id).resource
        lag = self._current_lags(resource_type).get(resource_id)
        shown = lag.shown if lag else stored
        if shown is None:
            raise _unknown(resource_type, resource_id)
        return shown

    def all_served(self, resource_type: str) -> list[Resource]:
        lags = self._current_lags(resource_type)
        return [
            shown
            for key, record in self._records[resource_type].items()
            if (shown := lags[key].shown if key in lags else record.resource)
        ]

    def _current_lags(self, resource_type: str) -> dict[str, _Lag]:
        now, lags = self.clock.now(), self._lags[resource_type]
        self._lags[resource_type] = {key: lag for key, lag in lags.items() if now < lag.until}
        return self._lags[resource_type]

    def _load(self, file: Path) -> None:
        """The file has a line for each change, so that saving one does not cost the whole."""
        lines = file.read_bytes().splitlines() if file.exists() else []
        for number, line in enumerate(lines, start=1):
            try:
                change = jsontext.parse_members(line)
            except jsontext.InvalidJsonError:
                if 1 < number == len(lines):  # A kill cut the last append short.
                    break
                raise
            for saved in change.get("records", []):
                record = StoredResource(saved["resource"], parse_time(saved["modified"]))
                self._records[record.resource["resourceType"]][record.resource["id"]] = record
            if "deleted" in change:
                resource_type, resource_id = change["deleted"]
                del self._records[resource_type][resource_id]

        records = [record for kind in self._records.values() for record in kind.values()]
        file.parent.mkdir(parents=True, exist_ok=True)
        write_private(file, "".join(jsontext.dumps(_saved(record)) + "\n" for record in records))

    def _append(self, change: Resource) -> None:
        if self._file is not None:
            with self._file.open("a") as file:
                file.write(jsontext.dumps(change) + "\n")


def _saved(record: StoredResource) -> Resource:
    return {"records": [{"resource": record.resource, "modified": format_time(record.modified)}]}


def _unknown(resource_type: str, resource_id: str) -> RefusedError:
    return RefusedError(404, f"Unknown {resource_type} resource '{resource_id}'")
