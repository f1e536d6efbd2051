import os
import subprocess
import sys

import pytest

HEAD = "from localization_nodes.compiled import compiled\n"
CALLER = """
from callee import base
from constants import STEP

@compiled
def answer():
    return base() + STEP

print(answer())
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "constants.py").write_text("STEP = 2\n")
    (tmp_path / "callee.py").write_text(HEAD + "@compiled\ndef base():\n    return 40\n")
    (tmp_path / "caller.py").write_text(HEAD + CALLER)
    return tmp_path


def run(project, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", project / "caller.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return int(done.stdout), done.stderr.count("compiling for this machine"), done.stderr


def test_compiles_once_says_so_and_notices_changes_in_other_files(project):
    assert run(project)[:2] == (42, 1)
    assert run(project)[:2] == (42, 0)
    callee = project / "callee.py"
    callee.write_text(callee.read_text().replace("40", "50"))
    assert run(project)[:2] == (52, 1)
    (project / "constants.py").write_text("STEP = 3\n")
    assert run(project)[:2] == (53, 1)


def test_a_read_only_install_uses_the_users_cache_or_none(project):
    # A file in the folder's place stops root too.
    blocked = project / "__pycache__"
    blocked.touch()
    home = {"XDG_CACHE_HOME": str(project / "cache"), "HOME": str(project)}
    assert run(project, **home)[:2] == (42, 1)
    assert run(project, **home)[:2] == (42, 0)
    answer, _, message = run(project, XDG_CACHE_HOME=str(blocked), HOME=str(blocked))
    assert answer == 42
    assert "NUMBA_CACHE_DIR" in message
