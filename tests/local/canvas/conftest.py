import pytest

from bridge.local.canvas import SAMPLE_PATIENT_ID, CanvasSimulator, sample_patient
from tests.support.simulator import connect, sign_in, without


@pytest.fixture
async def canvas():
    async with CanvasSimulator() as simulator:
        simulator.add(sample_patient(id=SAMPLE_PATIENT_ID))
        yield simulator


@pytest.fixture
def patient(canvas):
    """The stored patient, in the form that may be written back."""
    return without(canvas.get("Patient", SAMPLE_PATIENT_ID), "photo")


@pytest.fixture
async def api(canvas):
    async with connect(canvas.url) as client:
        await sign_in(client, canvas)
        yield client
