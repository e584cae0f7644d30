"""Who gets a process's memory for requests, and who has to give it up."""

import pytest

from bridge.core.web.budget import (
    MAX_BYTES,
    PATIENCE_SECONDS,
    RESERVED_BYTES,
    SMALL_BYTES,
    UNCOUNTED_BYTES,
    Budget,
)

FOR_LARGE = MAX_BYTES - RESERVED_BYTES


class Scene:
    def __init__(self):
        self.now, self.gave_up = 0, []
        self.budget = Budget(lambda: self.now)

    def stall(self, name, size):
        assert self.budget.take(name, size)
        self.budget.waits_for_peer(name, lambda: self.gave_up.append(name))


@pytest.fixture
def scene():
    return Scene()


def test_large_shares_leave_the_reserve_to_small_ones_and_the_smallest_always_pass(scene):
    budget = scene.budget
    assert budget.take("large", FOR_LARGE)

    assert not budget.take("another", SMALL_BYTES + 1)
    assert all(budget.take(n, SMALL_BYTES) for n in range(RESERVED_BYTES // SMALL_BYTES))
    assert not budget.take("small", UNCOUNTED_BYTES + 1)
    assert budget.take("smallest", UNCOUNTED_BYTES)
    budget.release("large")
    assert budget.used == RESERVED_BYTES + UNCOUNTED_BYTES


def test_the_oldest_stalled_upload_yields_but_only_once_patience_is_out(scene):
    scene.stall("older", FOR_LARGE // 2)
    scene.stall("newer", FOR_LARGE // 2)
    assert not scene.budget.take("honest", FOR_LARGE // 2)

    scene.now += PATIENCE_SECONDS + 1

    assert scene.budget.take("honest", FOR_LARGE // 2)
    assert (scene.gave_up, scene.budget.used) == (["older"], FOR_LARGE)


def test_a_small_share_need_not_be_patient_with_any_upload(scene):
    for number in range(MAX_BYTES // SMALL_BYTES):
        scene.stall(number, SMALL_BYTES)

    assert scene.budget.take("honest", SMALL_BYTES)
    assert scene.gave_up == [0]


def test_a_request_that_has_arrived_keeps_its_share(scene):
    scene.stall("arrived", FOR_LARGE)
    scene.budget.peer_is_done("arrived")
    scene.now += PATIENCE_SECONDS + 1

    assert not scene.budget.take("another", FOR_LARGE)
    assert scene.gave_up == []
