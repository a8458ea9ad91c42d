"""Flips random bits of a database's file: `python -m tests.validation.bit_flips [COUNT]`."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from tests.support.damage import after_a_flip, numbers, write_campaign
from tests.support.runs import analyze

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sound = write_campaign(Path(scratch).resolve())
        expected = numbers(analyze(sound.with_name("runs"), "--db", sound))
        # Most of a small database is empty room, where a flip would show nothing.
        used = np.flatnonzero(np.frombuffer(sound.read_bytes(), np.uint8))
        rng, outcomes = np.random.default_rng(0), Counter()
        for byte in rng.choice(used, int(sys.argv[1]) if sys.argv[1:] else 2000):
            outcomes[
                outcome := after_a_flip(sound, bit := 8 * int(byte) + rng.integers(8), expected)
            ] += 1
            if outcome in ("traceback", "silently wrong"):
                print(f"Bit {bit}: {outcome}")
    print(dict(outcomes))
    sys.exit(bool(outcomes["traceback"] + outcomes["silently wrong"]))
