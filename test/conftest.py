import importlib.util
import os
import platform
from pathlib import Path

import pytest
from hypothesis import settings

NODE_TESTS = Path(__file__).parent / "nodes"

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings. It may be absent on a laptop, but not in CI."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LOCALIZATION_DATA", default))
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"no real recordings in {folder}; set LOCALIZATION_DATA")
    return folder


@pytest.fixture
def graph(tmp_path):
    """Starts nodes and talks to them; see support/graph.py. For tests in test/nodes."""
    from support.graph import Graph

    graph = Graph(tmp_path)
    yield graph
    graph.close()


class ModuleWithoutRos(pytest.Module):
    def collect(self):
        if platform.machine() != "x86_64":
            pytest.skip("the ROS wheels for tests exist only for x86_64 Linux")
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("needs ROS; use `make test`, or `test/ros/run python -m pytest`")


def pytest_pycollect_makemodule(module_path, parent):
    """Modules in test/nodes import ROS freely."""
    needs_ros = NODE_TESTS in module_path.parents
    if needs_ros and importlib.util.find_spec("rclpy") is None:
        return ModuleWithoutRos.from_parent(parent, path=module_path)
    return None
