import subprocess
import sys

import pytest

import rta_online

pytestmark = pytest.mark.fast


def test_every_public_name_can_be_imported():
    assert all(getattr(rta_online, name).__name__ == name for name in rta_online.__all__)


def test_the_library_never_imports_the_service():
    code = "from rta_online import *; import sys; sys.exit('rta_service' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
