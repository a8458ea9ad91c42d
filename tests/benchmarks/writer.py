"""Writes gigabytes of Colvars rows faster than Python's formatting can."""

import math

import numba
import numpy as np

from rta_online import Membrane, Walker
from rta_online.simulator.files import Job, label_line


@numba.njit(cache=True)
def _put_digits(out, end, value, count):
    for place in range(count):
        out[end - place] = 48 + value % 10
        value //= 10


@numba.njit(cache=True)
def _format(first_step, stride, columns, label, rows_before):
    size = 17 + 22 * columns.shape[0]
    out = np.full(
        columns.shape[1] * size + (columns.shape[1] // 1000 + 1) * label.size, 32, np.uint8
    )
    at = 0
    for row in range(columns.shape[1]):
        if (rows_before + row) % 1000 == 0:
            out[at : at + label.size] = label
            at += label.size
        step = first_step + row * stride
        _put_digits(out, at + 11, step, 1 + int(math.log10(step + 0.5)) if step else 1)
        for column in range(columns.shape[0]):
            value, start = columns[column, row], at + 15 + 22 * column
            exponent = math.floor(math.log10(abs(value))) if value else 0
            mantissa = min(int(abs(value) * 10.0 ** (14 - exponent)), 10**15 - 1)
            out[start], out[start + 2], out[start + 17] = 45 if value < 0 else 32, 46, 101
            out[start + 1], out[start + 18] = 48 + mantissa // 10**14, 45 if exponent < 0 else 43
            _put_digits(out, start + 16, mantissa, 14)
            _put_digits(out, start + 20, abs(exponent), 2)
        at += size
        out[at - 1] = 10
    return out[:at]


class FastJob(Job):
    def _append_rows(self, columns):
        lead, count = self._lead, columns[0].size
        label = np.frombuffer(label_line(list(self.walkers)).encode(), np.uint8)
        first_step = lead.step - lead.stride * (count - 1)
        text = _format(first_step, lead.stride, np.array(columns), label, self._rows_written)
        with self._path(".colvars.traj").open("ab") as stream:
            stream.write(text)
        self._rows_written += count


def every_step_walkers(colvars, seed=0):
    """Like the paper's O2: inertial motion on ±51.1 Å, written at every step of 2 fs."""
    model = Membrane(dynamics="langevin")
    return {
        f"O{i}": Walker(
            model, [seed, i], lower=-51.1, upper=51.1, timestep_fs=2, stride=1, z0=10.0 * i - 45
        )
        for i in range(colvars)
    }


def write_every_step(folder, colvars, size_bytes):
    job = FastJob(folder / "abf", every_step_walkers(colvars, seed=colvars), history=False)
    while (folder / "abf.colvars.traj").stat().st_size < size_bytes:
        job.run(1 if colvars == 1 else 0.25)
    return job
