"""Compiled loops are kept in numba's cache, and commands that only ask load none of them."""

import os
import subprocess
import sys

import pytest

LOOPS = """
from rta_online.compiled import compiled, inlined

@inlined
def twice(x):
    return 2 * x

@compiled
def negated(value):
    return -twice(value)

print(negated(1.5), "from the cache" if negated.stats.cache_hits else "compiled")
"""


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def test_a_loop_is_kept_until_it_or_its_helper_changes(tmp_path):
    script, cache = tmp_path / "loops.py", {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    script.write_text(LOOPS)
    assert python(script, **cache) == "-3.0 compiled"
    assert python(script, **cache) == "-3.0 from the cache"
    script.write_text(LOOPS.replace("2 * x", "10 * x"))
    assert python(script, **cache) == "-15.0 compiled"


@pytest.mark.parametrize("command", ["should-stop popc", "wait popc --timeout 1", "status --json"])
def test_a_command_that_only_asks_the_daemon_imports_no_slow_library(command):
    code = (
        "import sys; from rta_service.cli.main import main; main(sys.argv[1:]);"
        "print({'numpy', 'numba', 'pydantic', 'sqlalchemy'} & set(sys.modules))"
    )
    assert python("-c", code, *command.split()) == "set()"
