"""Prints the campaign figures of docs/validation.md: `python -m tests.validation.campaigns`."""

import argparse
import os
import pickle
import shutil
from collections import Counter
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tests.validation.campaigns.judging import judge
from tests.validation.campaigns.plan import draw
from tests.validation.campaigns.running import CURRENT_LMP, old_lmp, run_campaign


def main():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rta-online"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1100, help="the first seed")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--cache", type=Path, default=cache, help="for LAMMPS and the campaigns")
    parser.add_argument("--keep", action="store_true", help="keep all, not only those that fail")
    arguments = parser.parse_args()
    cache, totals = arguments.cache.resolve(), Counter()
    lmps = (CURRENT_LMP, old_lmp(cache))
    for seed in range(arguments.first, arguments.first + arguments.count):
        plan, top = draw(seed, old_colvars=bool(seed // 4 % 2)), cache / f"campaigns/{seed}/run"
        if not (saved := top.parent / "truth.pickle").exists():
            shutil.rmtree(top.parent, ignore_errors=True)
            saved.write_bytes(pickle.dumps(run_campaign(plan, top, lmps[plan.old_colvars])))
        outcome = judge(plan, pickle.loads(saved.read_bytes()), top)
        kind = "that may stop" if plan.may_stop else "that must not stop"
        totals.update({"campaigns": 1, kind: 1, f"stopped, of those {kind}": int(outcome.stop)})
        totals.update({"silently wrong": int(bool(outcome.wrong))})
        totals.update({"cannot tell": int(bool(outcome.cannot_tell))})
        totals.update({"PMF dates checked": outcome.snapshots, "old Colvars": plan.old_colvars})
        if outcome.wrong or outcome.cannot_tell:
            print(top, outcome.wrong or f"cannot tell: {outcome.cannot_tell}", flush=True)
        elif not arguments.keep:
            shutil.rmtree(top.parent)
    for name, count in sorted(totals.items()):
        print(f"{count:6d}  {name}")
    return int(totals["silently wrong"] > 0 or totals["cannot tell"] > 0.05 * arguments.count)


if __name__ == "__main__":
    raise SystemExit(main())
