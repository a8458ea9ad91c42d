import pytest

from rta_online.simulator.model import Membrane
from tests.support.runs import simulate


@pytest.fixture(scope="session")
def settled(tmp_path_factory):
    """A run on ±9 Å that has converged, is done at a target of 20%, and may be published."""
    folder = tmp_path_factory.mktemp("output") / "settled"
    simulate(
        folder / "abf", 30, lower=-9.0, upper=9.0, model=Membrane(barrier=2.0, barrier_width=2.0)
    )
    return folder
