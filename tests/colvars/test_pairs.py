"""The fast path for grids reads what NumPy reads, bit for bit, or leaves the text alone."""

import random

import numpy as np
import pytest

from rta_online.colvars.pairs import read_pairs

pytestmark = pytest.mark.fast


@pytest.mark.parametrize(("style", "digits"), [("21.14e", 15), (".5e", 6), (".3f", 10)])
def test_it_reads_what_colvars_writes(style, digits):
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], (2000, 2)) * 10 ** rng.uniform(-7, 7, (2000, 2))
    text = "\n" + "".join(f" {z:{style}}  {value:{style}}\n" for z, value in values)
    table, most_digits = read_pairs(text)
    assert table.tobytes() == np.loadtxt(text.splitlines()).tobytes() and most_digits == digits


def test_damaged_text_is_left_alone_or_read_as_numpy_reads_it():
    rng, taken = random.Random(0), 0
    for _ in range(5000):
        text = list(" -1.25000000000000e+01  3.14159265358979e-03\n 2.5   120000\n\n")
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 2)] = rng.choice(["", *" \n\t\r+-.e0199#n\0é"])
        if found := read_pairs("".join(text)):
            taken += 1
            assert found[0].tobytes() == np.loadtxt("".join(text).split("\n"), ndmin=2).tobytes()
    assert 200 < taken < 4000
