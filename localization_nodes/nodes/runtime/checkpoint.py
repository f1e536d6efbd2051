"""What a node leaves for its next start, so that a restart does not move the robot."""

import time
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field
from rclpy.node import Node

from localization_nodes.formats.atomic import write_file
from localization_nodes.nodes.state_folder import state_folder

MAX_GAP_SECONDS = 120.0
"""A node that was away for longer starts afresh."""

PoseNumbers = tuple[float, float, float, float, float, float, float]
CovarianceNumbers = Annotated[list[float], Field(min_length=36, max_length=36)]


class Checkpoint(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


Content = TypeVar("Content", bound=Checkpoint)


class CheckpointFile(Generic[Content]):
    """One for each node's name and DDS domain, under ROS_HOME."""

    def __init__(self, node: Node, kind: type[Content]) -> None:
        name = f"{node.context.get_domain_id()}{node.get_fully_qualified_name()}".replace("/", ".")
        self._path, self._kind = state_folder() / f"{name}.json", kind

    def read(self) -> Content | None:
        """None if there is none, or it is old or unreadable: the node then starts afresh."""
        try:
            if time.time() - self._path.stat().st_mtime > MAX_GAP_SECONDS:
                return None
            return self._kind.model_validate_json(self._path.read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, content: Content) -> None:
        write_file(self._path, content.model_dump_json())

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


def publisher_id(node: Node, topic: str) -> str:
    """The GIDs of a topic's publishers. While they stay the same, no odometry on it was reset
    by a restart. Empty if there is no publisher.
    """
    publishers = node.get_publishers_info_by_topic(topic)
    return " ".join(sorted(bytes(each.endpoint_gid).hex() for each in publishers))
