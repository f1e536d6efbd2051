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


def command(project):
    return [sys.executable, "-B", project / "caller.py"]


def environment(**variables):
    return {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables


def run(project, **variables):
    done = subprocess.run(
        command(project), env=environment(**variables), capture_output=True, text=True, check=True
    )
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


def test_processes_that_start_together_compile_a_function_once(project):
    report = "import localization_nodes.compiled as c\nc.on_compiled(print)\n"
    # Both have imported Numba before either goes on.
    meet = "print(flush=True)\ninput()\n"
    (project / "caller.py").write_text(report + meet + HEAD + CALLER)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pair = [subprocess.Popen(command(project), env=environment(), **pipes) for _ in range(2)]
    for process in pair:
        process.stdout.readline()
    for process in pair:
        print(file=process.stdin, flush=True)
    words = [word for process in pair for word in process.communicate()[0].split()]
    assert sorted(words) == ["42", "42", "__main__.answer", "callee.base"]


def test_an_old_coverage_package_does_no_harm_and_stays_usable(project):
    """Like Debian's 6.5, this one lacks the `types` that Numba expects."""
    (project / "coverage.py").write_text("__version__ = '6.5.0'\n")
    with (project / "caller.py").open("a") as caller:
        caller.write("import coverage\nassert coverage.__version__ == '6.5.0'\n")
    assert run(project)[0] == 42
