"""Several nodes in one process, where they pass messages by reference."""

import argparse
import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path

from rclpy.utilities import remove_ros_args

from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode


def node_names() -> list[str]:
    modules = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    names = {name.removesuffix("_node") for name in modules if name.endswith("_node")}
    return sorted(names - {"one_process"})


def node_class(name: str) -> Callable[[], StageNode]:
    module = importlib.import_module(f"{__package__}.{name}_node")
    classes = (each for each in vars(module).values() if isinstance(each, type))
    return next(c for c in classes if issubclass(c, StageNode) and c.__module__ == module.__name__)


def main() -> int:
    parser = argparse.ArgumentParser(prog="one_process", description=__doc__)
    names = node_names()
    parser.add_argument("nodes", nargs="+", choices=names, metavar="NODE", help=", ".join(names))
    return run(*map(node_class, dict.fromkeys(parser.parse_args(remove_ros_args()[1:]).nodes)))
