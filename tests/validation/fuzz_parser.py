"""Fuzzes the fast path against the general parser: `python -m tests.validation.fuzz_parser`."""

import argparse
import os
import random
import tempfile
import time

# A cache of its own, or code compiled without bounds checks would be loaded.
_CACHE = tempfile.TemporaryDirectory()
os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": _CACHE.name}

from rta_online import InputError  # noqa: E402
from tests.support.parsing import SAMPLES, assert_paths_agree  # noqa: E402

_PIECES = [
    *(bytes([byte]) for byte in b" -+.eE0159/:\n\r\t#(),\0_"),
    *(
        b"nan",
        b"inf",
        b"e+99",
        b"e-99",
        b"e-08",
        b"e-09",
        b"e+14",
        b"e+15",
        b"# step z\n",
        b"\xef\xbb\xbf",
    ),
]


def mutated(rng):
    data = bytearray(rng.choice(SAMPLES) * rng.choice([1, 1, 1, 12]) + rng.choice([b"", *SAMPLES]))
    for _ in range(rng.randint(1, 6)):
        at, elsewhere = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice(
            [
                rng.choice(_PIECES),
                rng.randbytes(1),
                data[elsewhere : elsewhere + rng.randint(0, 90)],
            ]
        )
        data[at : at + rng.choice([len(piece), len(piece), 0, rng.randint(0, 60)])] = piece
    return bytes(data)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, cases, deadline = (
        random.Random(arguments.seed),
        0,
        time.monotonic() + 60 * arguments.minutes,
    )
    while time.monotonic() < deadline:
        data = mutated(rng)
        try:
            assert_paths_agree(
                data, [rng.randrange(len(data) + 1) for _ in range(rng.randint(0, 3))]
            )
        except (AssertionError, IndexError, InputError):
            print(f"Case {cases} fails: {data!r}")
            raise
        cases += 1
    print(f"{cases:,} damaged inputs, no disagreement")


if __name__ == "__main__":
    main()
