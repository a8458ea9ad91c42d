"""The library can be used from several threads at once."""

import subprocess
import sys

from tests.support.runs import simulate

PROGRAM = """
import sys
from concurrent.futures import ThreadPoolExecutor
import rta_online

def profile(folder):
    return rta_online.analyze(folder).runs[0].to_json()

sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(4) as pool:
    together = list(pool.map(profile, sys.argv[1:] * 6))
assert together == [profile(folder) for folder in sys.argv[1:]] * 6
"""


def test_analyses_on_four_threads_equal_those_made_one_by_one(tmp_path):
    folders = [tmp_path / name for name in "ab"]
    for seed, folder in enumerate(folders):
        simulate(folder / "abf", 20, seed, flush_ns=0.25)
    # In a process of its own, since the fault would be a crash.
    done = subprocess.run([sys.executable, "-c", PROGRAM, *folders], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
