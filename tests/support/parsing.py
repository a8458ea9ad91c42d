"""Compares the fast path with the general parser."""

from dataclasses import asdict

import numpy as np

from rta_online.colvars.parser import ParserState, TrajectoryParser
from rta_online.simulator.files import label_line
from tests.support.runs import trajectory_text, wander

_PLAIN = trajectory_text(np.arange(6) * 20, wander(3, 6)) + trajectory_text(
    99990 + np.arange(6) * 5, wander(4, 6)
)
_VECTORS = label_line(["r", "z"]) + "".join(
    f"{step:12d}   ( {z:21.14e} , {-z:21.14e} , {z * 1e-9:21.14e} )  {z + 1:21.14e}  \n"
    for step, z in enumerate(wander(5, 12))
)
_WIDE = trajectory_text(
    np.arange(5), *(wander(seed, 5) for seed in range(3)), names=("x", "y", "z")
)
SAMPLES = [
    text.encode() for text in (_PLAIN, _PLAIN.replace("\n", "\r\n"), _VECTORS, _WIDE + _PLAIN)
]


def parse_all(data, fast, cuts=(), wanted=("x", "z")):
    """Rows and damage. At each cut the parser is thrown away, and a new one takes its state."""
    state, rows, damage = ParserState(), [], []
    for end in [*sorted(cuts), len(data)]:
        parser = TrajectoryParser(lambda _: wanted, ParserState(**asdict(state)), fast)
        piece = data[state.offset : end]
        parsed = parser.parse(piece, len(piece))
        state = parser.state
        damage += parsed.damage
        for batch in parsed.rows:
            for step, values, flag in zip(
                batch.steps, batch.values.T, batch.after_damage, strict=True
            ):
                rows.append((int(step), batch.names, [float(v).hex() for v in values], bool(flag)))
    return rows, damage, state.offset, state.lines


def assert_paths_agree(data, cuts=()):
    assert parse_all(data, fast=True, cuts=cuts) == parse_all(data, fast=False), data
