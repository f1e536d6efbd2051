"""Where something has been, for RViz."""

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_point

MAX_PATH_POSES = 1000
_MIN_SPACING_METRES = 0.1


class PathHistory:
    """At most `MAX_PATH_POSES`. Older ones are thinned out, so that a long drive still shows."""

    def __init__(self) -> None:
        self._positions: list[Array] = []

    def add(self, position: Array) -> None:
        if self._positions and np.linalg.norm(position - self._positions[-1]) < _MIN_SPACING_METRES:
            return
        if len(self._positions) >= MAX_PATH_POSES:
            del self._positions[1 : MAX_PATH_POSES // 2 : 2]
        self._positions.append(position)

    def path(self, header: Header, moved_by: Pose | None = None) -> Path:
        positions = np.array(self._positions).reshape(-1, 3)
        positions = moved_by.apply(positions) if moved_by else positions
        poses = [
            PoseStamped(header=header, pose=PoseMessage(position=to_point(p))) for p in positions
        ]
        return Path(header=header, poses=poses)
