"""Creates a Task at most once for a ledger row.

Canvas drops a Task's `identifier`, and keeps every label ever used in a list that staff pick from.
So a Task is known by a marker in its text.
"""

from hashlib import sha256

from bridge.canvas.client import Created, Resource
from bridge.canvas.writes.creates import create
from bridge.canvas.writes.handler import Attempt, Done, NeedsPersonError
from bridge.core.formats.ids import opaque_id
from bridge.core.formats.jsontext import objects

NEEDS = {"Task": frozenset({"create", "search-type"})}

_RESOLUTION = "task_created"
_URGENT = {"type": {"text": "label"}, "valueString": "Urgent"}


async def find_earlier(attempt: Attempt, patient_id: str) -> Done | None:
    """The Task that an earlier attempt made, if any. Ask this before `create_task`."""
    if not (attempt.may_have_created or attempt.may_be_forgotten):
        return None
    # Its status and owner may have changed, and Canvas does not say how it matches text.
    query = [("patient", f"Patient/{patient_id}"), ("_sort", "_id")]
    marker = _marker(attempt.key)
    marked = {
        opaque_id(task.get("id")) or "unknown": task
        async for page in attempt.canvas.search("Task", query)
        for task in page.resources
        if _carries(task, marker)
    }
    if not marked:
        attempt.wait_for_create()
        return None
    # A Task cannot be deleted, so closing the spare ones is how a person settles a duplicate.
    kept = [task_id for task_id, task in marked.items() if task.get("status") != "cancelled"]
    if len(kept) > 1:
        raise NeedsPersonError(
            f"Tasks {', '.join(kept)} all carry {marker}: close all but one in Canvas, then retry"
        )
    return Done(_RESOLUTION, 200, Created("Task", min(kept or marked), 200))


async def create_task(
    attempt: Attempt, patient_id: str, owner_id: str, text: str, *, urgent: bool = False
) -> Done:
    marker = _marker(attempt.key)
    requester = {"reference": f"Practitioner/{attempt.task_requester_id or owner_id}"}
    task: Resource = {
        "resourceType": "Task",
        "status": "requested",
        "intent": "unknown",
        "description": f"{text} {marker}",
        "for": {"reference": f"Patient/{patient_id}"},
        "owner": {"reference": f"Practitioner/{owner_id}"},
        "requester": requester,
        # Staff can rewrite the description, and an update can replace the comments.
        "note": [{"text": f"Created automatically. {marker}", "authorReference": requester}],
    }
    if urgent:
        task |= {"priority": "urgent", "input": [_URGENT]}
    created = await create(attempt, task)
    return Done(_RESOLUTION, created.status, created)


def _marker(key: str) -> str:
    return f"[bridge:{sha256(key.encode()).hexdigest()[:20]}]"


def _carries(task: Resource, marker: str) -> bool:
    texts = [task.get("description"), *(note.get("text") for note in objects(task, "note"))]
    return any(isinstance(text, str) and marker in text for text in texts)
