"""Every public name states its arguments, units, result and equation."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.reference_page import faults, public_items, reference_page

pytestmark = pytest.mark.fast

ITEMS = dict(public_items())


@pytest.mark.parametrize("name", ITEMS)
def test_the_docstring_is_complete(name):
    assert list(faults(name, ITEMS[name])) == []


def test_the_reference_page_is_current():
    assert (Path(__file__).parents[1] / "docs/reference.md").read_text() == reference_page()


def test_an_incomplete_docstring_is_noticed():
    def survival(z: float, width: float):
        """The survival.

        Args:
            z: The centre.
            start: In ns.
        """

    @dataclass
    class Curve:
        time: float

    assert list(faults("survival", survival)) == [
        "the unit of z",
        "the meaning of width",
        "no start",
        "its result",
        "its equation",
    ]
    assert list(faults("Curve", Curve)) == ["what it is", "the meaning of time"]
