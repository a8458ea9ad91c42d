import gc
import os
import tarfile
from contextlib import ExitStack
from pathlib import Path

import pytest

# Before NumPy loads: test processes share the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"
# A file's tests share a worker, and so their fixtures. The longest files must not come last.
LONGEST = ("page", "packaging", "lammps", "api", "faults", "any_order", "docs", "deploy")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not any(word in item.path.stem for word in LONGEST))
    gc.freeze()  # or each full collection would go through every library again


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    """No test finds, or is found by, any other daemon."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    for variable in ("RTA_ONLINE_URL", "RTA_ONLINE_TOKEN"):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("the reference data, ../shared/data, is not beside this checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def membrane_200ns(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    with tarfile.open(shared_data / "membrane-200ns.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "membrane-200ns"


@pytest.fixture
def serve(tmp_path_factory):
    """Starts real daemon processes, which end with the test."""
    from tests.support.daemon import DaemonProcess

    with ExitStack() as stack:

        def start(*arguments, db=None, **options):
            db = db or tmp_path_factory.mktemp("daemon") / "runs.db"
            return stack.enter_context(DaemonProcess(*arguments, db=db, **options))

        yield start
