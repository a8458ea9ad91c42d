"""The `# step name …` line of a trajectory, and which of its columns are colvars."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

LABEL_WIDTH = 21
_LABEL_LINE = re.compile(rb"(?:#+[ \t]*|^[ \t]*)step[ \t]+([^\0#]*\S)\s*$", re.IGNORECASE)
_OF_A_COLVAR = ("r_", "v_", "vr_", "ft_", "fs_", "fa_", "Ep_", "Ek_")
_OF_A_BIAS = ("E_", "x0_", "W_", "ForceConst_")


def column_names(names: Iterable[str]) -> tuple[str, ...]:
    """Names as a label line cuts them. Those that then collide get ~2, ~3, … in order."""
    seen: Counter[str] = Counter()
    columns = []
    for name in names:
        cut = name[:LABEL_WIDTH]
        seen[cut] += 1
        columns.append(cut if seen[cut] == 1 else f"{cut}~{seen[cut]}")
    return tuple(columns)


def find_label(line: bytes) -> tuple[tuple[str, ...], bytes] | None:
    """The columns of a label line, and what stands before it: `cat` glues one to a cut row."""
    match = _LABEL_LINE.search(line)
    if match is None or line[: match.start()].lstrip().startswith(b"#"):
        return None
    return column_names(match[1].decode(errors="replace").split()), line[: match.start()]


def colvar_columns(columns: Sequence[str]) -> list[str]:
    """The columns that hold a colvar's value, not its velocity or force or a bias's output."""
    derived = {(prefix + name)[:LABEL_WIDTH] for name in columns for prefix in _OF_A_COLVAR}
    return [
        name
        for name in columns
        if name[:LABEL_WIDTH] not in derived and not name.startswith(_OF_A_BIAS)
    ]


def prefixed(prefix: str, column: str) -> str:
    """The label of a colvar's companion column, such as `r_z`."""
    return (prefix + column)[:LABEL_WIDTH]
