"""The one transform that a filter contributes to TF."""

from collections import deque

from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.nodes.robot_localization.base import SubstituteNode
from localization_nodes.nodes.runtime.transforms import TransformWriter
from localization_nodes.settings.robot_localization.filter import FilterParameters

_KEPT_ESTIMATES = 10


class WorldTransform:
    """Odom to base, or map to odom from the newest estimate that odom to base has reached.

    Two poses of different times would put the motion between them into map to odom.
    """

    def __init__(self, node: SubstituteNode, parameters: FilterParameters) -> None:
        self._node, self._parameters, self._writer = node, parameters, TransformWriter(node)
        self._estimates: deque[tuple[float, Pose]] = deque(maxlen=_KEPT_ESTIMATES)

    def forget(self) -> None:
        """The estimates so far no longer hold."""
        self._estimates.clear()

    def send(self, stamp: float, world_from_base: Pose) -> None:
        frames = self._parameters
        header = to_header(stamp + frames.transform_time_offset, frames.world_frame)
        if frames.world_frame == frames.odom_frame:
            self._writer.send(header, frames.base_link_frame_output, world_from_base)
        elif frames.world_frame == frames.map_frame:
            self._estimates.appendleft((stamp, world_from_base))
            if map_from_odom := self._map_from_odom():
                self._writer.send(header, frames.odom_frame, map_from_odom)

    def _map_from_odom(self) -> Pose | None:
        base, odom = self._parameters.base_link_frame, self._parameters.odom_frame
        for stamp, map_from_base in (*self._estimates, (None, self._estimates[0][1])):
            if base_from_odom := self._node.tree.lookup(base, odom, stamp):
                return map_from_base @ base_from_odom
        if self._node.has_settled:
            self._node.status.warn(
                "odom_frame",
                f"TF does not connect '{odom}' (odom_frame) to '{base}' (base_link_frame), so the "
                "map is not in TF; start the filter or the driver that publishes that transform",
            )
        return None
