"""Restrained runs with a known D, written as GROMACS writes the coordinate of a pull."""

import numpy as np

from tests.validation.restrained import TRUE_D, langevin

INTERVAL_PS = 0.02
XVG_HEAD = (
    '# made for a test\n@    title "Pull COM"\n@    xaxis  label "Time (ps)"\n'
    '@    yaxis  label "Position (nm)"\n@TYPE xy\n'
)


def restrained_z(center, diffusivity=TRUE_D, seed=0, length_ps=600):
    """Stretching z by s multiplies D by s²."""
    return center + langevin(seed, length_ps, INTERVAL_PS, 10)[0] * np.sqrt(diffusivity / TRUE_D)


def rows_of(times, *columns, between="\t"):
    template = "%.4f" + f"{between}%g" * len(columns) + "\n"
    return "".join(template % row for row in zip(times, *columns, strict=True))


def write_pullx(path, z):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(XVG_HEAD + rows_of(INTERVAL_PS * np.arange(z.size), z / 10))
    return path
