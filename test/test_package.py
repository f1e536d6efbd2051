"""What pip and colcon install. Both builds work on a copy, and need no network."""

import ast
import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest

ROOT, NAME = Path(__file__).parents[1], "localization_nodes"
NODES = {"depth_ingest", "plane_segmentation", "plane_registration", "ekf_node"}
SHARED = ("config", "launch", "rviz")


@pytest.fixture
def source(tmp_path):
    if not shutil.which("colcon"):
        in_ci = os.environ.get("CI") and os.uname().machine == "x86_64"
        (pytest.fail if in_ci else pytest.skip)("needs the build tools of `make test`")
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "out")
    return shutil.copytree(ROOT, tmp_path / "src" / NAME, ignore=litter)


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_in(source, *folders):
    paths = (path for folder in folders for path in (source / folder).rglob("*"))
    return {str(path.relative_to(source)) for path in paths if path.is_file()}


def test_the_wheel_holds_everything_and_no_more(source):
    """It is built from the source archive, which is thereby checked too."""
    code, shared = files_in(source, NAME), files_in(source, *SHARED) | {"package.xml"}
    run(sys.executable, "-m", "build", "--no-isolation", folder=source)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        names = wheel.namelist()
        scripts = wheel.read(next(n for n in names if n.endswith("entry_points.txt"))).decode()
    assert {name for name in names if not name.startswith(f"{NAME}-")} == code
    assert {
        name.split(f"/share/{NAME}/")[1] for name in names if f"/share/{NAME}/" in name
    } == shared
    assert any(name.endswith("LICENSE") for name in names)
    assert {"localize", *NODES} <= set(re.findall(r"(\w+) =", scripts))


def test_colcon_puts_the_executables_where_ros2_run_looks(source, tmp_path):
    run("colcon", "build", "--event-handlers", "desktop_notification-", folder=tmp_path)
    (prefix,) = (path for path in (tmp_path / "install").iterdir() if path.is_dir())
    assert {"localize", *NODES} <= {path.name for path in (prefix / "lib" / NAME).iterdir()}
    assert (prefix / "share/ament_index/resource_index/packages" / NAME).exists()
    installed = files_in(prefix / "share" / NAME, *SHARED)
    assert installed == files_in(source, *SHARED)
    command = f". install/setup.bash && {prefix}/lib/{NAME}/localize --help"
    assert "usage: localize" in run("bash", "-c", command, folder=tmp_path)


def test_package_xml_names_the_ros_packages_that_the_nodes_import():
    code = "".join(path.read_text() for path in (ROOT / NAME / "nodes").rglob("*.py"))
    names = r"\w+_(?:msgs|msgs_py|srvs|interfaces|ros|bridge|filters)|rclpy|launch|ament_\w+"
    pattern = rf"^ *(?:from|import) ({names})\b"
    imported = {name.replace("tf2_ros", "tf2_ros_py") for name in re.findall(pattern, code, re.M)}
    declared = re.findall(r"<exec_depend>([\w-]+)<", (ROOT / "package.xml").read_text())
    assert "rclpy" in imported
    started = {"ros2launch", "rviz2", "tf2_ros"}
    assert set(declared) == imported | started | {"python3-venv", "python3-yaml"}


def test_a_class_name_means_one_thing():
    trees = (ast.parse(path.read_text()) for path in (ROOT / NAME).rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    uses = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in uses.items() if count > 1] == []
