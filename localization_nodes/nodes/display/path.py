"""Where something has been, for RViz."""

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_point

LONGEST = 1000
_SPACING = 0.1


class PathHistory:
    """At most `LONGEST` places. Older ones are thinned out, so that a long drive still shows."""

    def __init__(self) -> None:
        self._places: list[Array] = []

    def add(self, place: Array) -> None:
        if self._places and np.linalg.norm(place - self._places[-1]) < _SPACING:
            return
        if len(self._places) >= LONGEST:
            del self._places[1 : LONGEST // 2 : 2]
        self._places.append(place)

    def path(self, header: Header, moved_by: Pose | None = None) -> Path:
        places = np.array(self._places).reshape(-1, 3)
        places = moved_by.apply(places) if moved_by else places
        poses = [PoseStamped(header=header, pose=PoseMessage(position=to_point(p))) for p in places]
        return Path(header=header, poses=poses)
