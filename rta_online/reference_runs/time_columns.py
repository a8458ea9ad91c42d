"""Reads a text file of time and positions, such as the pullx.xvg of GROMACS."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.colvars.streams import read_start
from rta_online.colvars.text import to_number
from rta_online.errors import InputError
from rta_online.options import Options
from rta_online.transport.table_headings import role_of, unit_of
from rta_online.transport.table_units import PICOSECONDS, plain
from rta_online.transport.tables import HEADING_WORD, cells_of
from rta_online.units import UNIT_SYSTEMS

_HEAD_BYTES = 1 << 16
_REMARKS = ("#", "@", "%", "&", "\x1a")
_LABEL = re.compile(r'@\s*(title|xaxis\s+label|yaxis\s+label|s\d+\s+legend)\s+"(.*)"')
_TIME = re.compile(r"(?:t|(?:\w+ )?time|steps?|timestep)\b")
# A time that is printed with few digits may lie this share of a frame off its place.
_ROUNDING_IN_FRAMES = 0.3


@dataclass(frozen=True)
class TimeColumns:
    """Row i is `frames[i]` intervals after `first_ps`. The `positions` are in Å.

    `assumed` names each unit that nothing stated.
    """

    first_ps: float
    frame_interval_ps: float
    frames: Ints
    positions: dict[str, Floats]
    assumed: list[str]


def has_time_columns(path: Path) -> bool:
    """Colvars heads its columns "# step", and a file with its ending is taken to be its own."""
    if ".colvars.traj" in path.name:
        return False
    lines = read_start(path, _HEAD_BYTES).split("\n")
    return not any(re.match(r"#\s*step\s[^(\[]*$", line) for line in lines)


def read_time_columns(
    text: str, path: Path, options: Options, timestep_fs: float | None = None
) -> TimeColumns:
    """Without `--colvar`, of the columns that are named as positions, or else of all.

    `timestep_fs` serves for a column that is headed as steps, if the options give none.
    """
    lines = text.split("\n")
    try:
        first_row = next((at for at, line in enumerate(lines) if _is_a_row(line)), None)
        if first_row is None:
            raise InputError("it has no rows of time and position")
        rows = _rows_of(lines, first_row)
        labels = dict(_labels_in(lines[:first_row]))
        headings = _headings(lines[:first_row], labels, rows.shape[1])
        names = [
            labels.get(f"s{at} legend") or _name_in(h, at) for at, h in enumerate(headings[1:])
        ]
        _require_positions(labels)
        assumed: list[str] = []
        times_ps = rows[:, 0] * _picoseconds(rows[:, 0], headings[0], options, timestep_fs, assumed)
        remarks = [line for line in lines[:first_row] if line.startswith("@")]
        positions = {
            name: rows[:, at] * _angstroms(headings[at], remarks, path, options, assumed)
            for name in _chosen(names, options)
            for at in [names.index(name) + 1]
        }
        return TimeColumns(*_frames_of(times_ps), positions, list(dict.fromkeys(assumed)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_a_row(line: str) -> bool:
    cells = cells_of(line)
    return len(cells) > 1 and all(to_number(cell) is not None for cell in cells[:2])


def _rows_of(lines: list[str], first_row: int) -> Floats:
    """A last line without its end is left out unless it looks whole: a job may be writing it."""
    sample, width = lines[first_row], len(cells_of(lines[first_row]))
    numbered = [
        (number, line)
        for number, line in enumerate(lines[first_row:], start=first_row + 1)
        if (text := line.strip(" \t,;")) and not text.startswith(_REMARKS)
    ]
    if any(line.startswith("&") for line in lines[first_row : numbered[-1][0]]):
        raise InputError("it holds several sets, one after another; put each into its own file")
    if numbered[-1][0] == len(lines) and len(numbered) > 1:
        last, before = (cells_of(line) for _, line in numbered[:-3:-1])
        if len(last) < width or len(last[-1]) < len(before[-1].lstrip("-")):
            numbered.pop()
    text = "\n".join(line for _, line in numbered)
    if len(sample.replace(",", " ").replace(";", " ").split()) > width:
        text = text.replace(",", ".")  # decimal commas
    text = text.translate(str.maketrans(',;|"\u00a0−', "     -"))
    try:
        rows = np.loadtxt(io.StringIO(text), ndmin=2)
    except ValueError:
        for number, line in numbered:
            cells = cells_of(line)
            if len(cells) != width or None in map(to_number, cells):
                raise InputError(f"line {number} is not {width} numbers: {line[:60]!r}") from None
        raise InputError("its rows are not all written alike") from None
    if rows.shape[1] != width or not np.isfinite(rows[:, 0]).all():
        raise InputError("its first column is not a time in every row")
    return np.where(np.isfinite(rows), rows, np.nan)


def _labels_in(preamble: list[str]) -> list[tuple[str, str]]:
    matches = filter(None, map(_LABEL.match, preamble))
    return [(" ".join(match[1].split()), match[2]) for match in matches]


def _headings(preamble: list[str], labels: dict[str, str], width: int) -> list[str | None]:
    """From the labels of an .xvg file, or from the last line that names a time and the others."""
    if "xaxis label" in labels:
        return [labels["xaxis label"], *[None] * (width - 1)]
    for line in reversed(preamble):
        text = line.lstrip("#%&! ").removeprefix("FIELDS")
        by_tabs = [name.strip() for name in text.split("\t")]
        for names in (by_tabs, cells_of(text), HEADING_WORD.findall(text)):
            is_a_heading = len(names) == width and not line.startswith("@")
            if is_a_heading and _TIME.match(plain(names[0])):
                if line.startswith("#! FIELDS"):
                    raise InputError("a PLUMED file has no units; head it as in '# t (ps) z (nm)'")
                return list(names)
            if is_a_heading and not line.startswith(_REMARKS):
                raise InputError(f'its first column is headed "{names[0]}", and not as a time')
    return [None] * width


def _name_in(heading: str | None, at: int) -> str:
    return re.split(r"\s*[(\[]", heading)[0] if heading else str(at + 1)


def _require_positions(labels: dict[str, str]) -> None:
    quantity = labels.get("yaxis label", "Position")
    if "pull average" in labels.get("title", "").lower():
        raise InputError("it holds averages, which smooth the motion; turn pull-xout-average off")
    if "deg" in quantity or not re.search(r"position|coord|dist|\b[xyz]\b", quantity.lower()):
        raise InputError(f'it holds "{quantity}", and not only positions')


def _chosen(names: list[str], options: Options) -> list[str]:
    if len(set(names)) < len(names):
        raise InputError("two of its columns have the same name")
    for name in options.colvar or ():
        if name not in names:
            raise InputError(f"it has no column {name}; it has {', '.join(names)}")
    positions = [name for name in names if name.isdigit() or role_of(name) == "length"]
    return list(options.colvar or ()) or positions or names


def _picoseconds(
    times: Floats,
    heading: str | None,
    options: Options,
    timestep_fs: float | None,
    assumed: list[str],
) -> float:
    """Of one unit of the first column. With `--timestep`, one that names no unit counts steps."""
    if not (named := _TIME.match(label := plain(heading or "time"))):
        raise InputError(f'its first column is "{heading}", and not a time')
    name, units = named[0], re.findall(r"[^\W\d]+", label[named.end() :])
    if units and "step" not in name:
        for spelling, picoseconds in PICOSECONDS.items():
            if re.fullmatch(spelling, units[-1]):
                return picoseconds
        raise InputError(f'the unit in "{heading}" is not understood; write it as in t (ps)')
    if "step" in name or (options.timestep and heading is None):
        if (timestep_fs := options.timestep or timestep_fs) is None:
            raise InputError("its first column counts steps, so it needs --timestep")
        if (times % 1).any():
            raise InputError("its first column holds no whole numbers of steps; drop --timestep")
        return timestep_fs / 1000
    assumed.append("ps")
    return 1.0


def _angstroms(
    heading: str | None, remarks: list[str], path: Path, options: Options, assumed: list[str]
) -> float:
    # Grace's label of the y axis is read as that of a length.
    labels = [line.replace("yaxis", "xaxis") for line in remarks if "yaxis" in line]
    if unit := unit_of(["length"], heading, labels):
        return unit.factor or 1.0
    if options.units:
        return UNIT_SYSTEMS[options.units].angstroms
    is_from_gromacs = ".xvg" in path.name.lower()
    assumed.append("nm" if is_from_gromacs else "Å")
    return UNIT_SYSTEMS["gromacs" if is_from_gromacs else "real"].angstroms


def _frames_of(times_ps: Floats) -> tuple[float, float, Ints]:
    """The first time, the interval, and each row's number of intervals from that time."""
    steps = np.diff(times_ps)
    if not (steps > 0).any():
        raise InputError("its time never increases")
    first_ps, usual = float(times_ps[0]), float(np.median(steps[steps > 0]))
    near = steps[np.abs(steps / usual - 1) < _ROUNDING_IN_FRAMES]
    interval = float(f"{near.mean() if near.size else usual:.9g}")
    places = (times_ps - first_ps) / interval
    frames = np.round(places)
    if np.abs(places - frames).max() > _ROUNDING_IN_FRAMES or (steps == 0).mean() > 0.01:
        raise InputError("its frames are not evenly spaced, or its times have too few digits")
    return first_ps, interval, frames.astype(np.int64)
