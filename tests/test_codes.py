"""Every warning and reason is worded in one place, explained in the docs, and tested."""

import re
from pathlib import Path

import pytest

from tests.support.warnings_reference import entries, warnings_reference

pytestmark = pytest.mark.fast

ROOT = Path(__file__).parents[1]


def test_the_list_of_codes_is_current():
    assert (ROOT / "docs/warnings.md").read_text() == warnings_reference()


def test_no_code_is_given_outside_the_wordings():
    sources = [path for top in ("rta_online", "service") for path in (ROOT / top).rglob("*.py")]
    assert [path for path in sources if re.search(r'Notice\(\s*"', path.read_text())] == []


def test_every_code_is_asserted_by_some_test():
    tests = " ".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert [code for code, *_ in entries() if f'"{code}"' not in tests] == []


def test_the_codes_of_each_release_are_still_given():
    lists = (ROOT / "tests/released").glob("*.codes")
    released = {code for path in lists for code in path.read_text().split()}
    assert released and released - {code for code, *_ in entries()} == set()
