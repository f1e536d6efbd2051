"""In place of robot_localization's node of this name; see docs/robot-localization.md."""

from localization_nodes.nodes.robot_localization.filter_node import FilterNode
from localization_nodes.nodes.runtime.process import run


class EkfNode(FilterNode):
    def __init__(self) -> None:
        super().__init__("ekf")


def main() -> int:
    return run(EkfNode)
