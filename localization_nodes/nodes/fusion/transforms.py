"""The fusion node's transforms of REP 105, timed so that a lookup at the present need not wait."""

from pydantic import Field

from localization_nodes.arrays import Array
from localization_nodes.depth.timeline import TIME_JUMP
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformWriter

_MAX_PREDICTION_SECONDS = 0.8
_PERIOD_SECONDS = 0.05  # That of Nav2's controller.


class TransformOptions(Options):
    publish_tf: bool = True
    """Broadcast map to odom."""

    transform_tolerance: float = Field(0.5, ge=0, le=5)
    """Seconds by which map to odom is dated ahead. A correction reaches TF that much later."""

    publish_odom_tf: bool = False
    """Also broadcast a smooth odom to base, from wheels, gyro and vision. Turn off the base's."""

    odom_tf_lookahead: float = Field(0.0, ge=0, le=0.3)
    """If above 0, odom to base is predicted for so many seconds after the present."""


class FusionTransforms:
    """Map to odom changes slowly, so like AMCL's it is sent as valid for a while to come."""

    def __init__(self, node: StageNode, options: TransformOptions) -> None:
        self._node, self._options = node, options
        self._map_from_odom: Pose | None = None
        self._odom: tuple[float, Pose, Array] | None = None
        self._stamp, self._shares_clock = 0.0, False
        self._sent: dict[str, float] = {}
        if options.publish_tf or options.publish_odom_tf:
            self._writer = TransformWriter(node)
            node.every(_PERIOD_SECONDS, self._broadcast)

    def update(
        self, stamp: float, map_from_base: Pose | None, odom_from_base: Pose, twist: Array
    ) -> None:
        """Without `map_from_base`, the map frame is left out of TF."""
        options = self._options
        self._stamp, self._shares_clock = stamp, abs(self._node.now() - stamp) < TIME_JUMP
        if options.publish_odom_tf and options.odom_tf_lookahead:
            self._odom = stamp, odom_from_base, twist
        elif options.publish_odom_tf:
            self._send(stamp, options.odom_frame, options.base_frame, odom_from_base)
        if map_from_base is None or not options.publish_tf:
            self._map_from_odom = None
            return
        # Any tilt stays in odom to base, so that the odom frame stays level.
        in_map, in_odom = (
            Pose.from_euler(pose.translation, 0, 0, pose.euler()[2])
            for pose in (map_from_base, odom_from_base)
        )
        is_first, self._map_from_odom = self._map_from_odom is None, in_map @ in_odom.inverse()
        if is_first:  # tf2 does not extrapolate into the past either.
            self._send(stamp, options.map_frame, options.odom_frame, self._map_from_odom)
            self._broadcast()

    def _broadcast(self) -> None:
        """Sensors on another clock, as of a bag without simulated time, are followed instead."""
        options = self._options
        now = max(self._node.now(), self._stamp) if self._shares_clock else self._stamp
        if self._map_from_odom:
            expiry = now + options.transform_tolerance
            self._send(expiry, options.map_frame, options.odom_frame, self._map_from_odom)
        if self._odom:
            stamp, pose, twist = self._odom
            # Once the sensors fall silent, so does this transform, which stops a controller.
            if (ahead := now + options.odom_tf_lookahead - stamp) <= _MAX_PREDICTION_SECONDS:
                predicted = pose.retract(twist * ahead)
                self._send(stamp + ahead, options.odom_frame, options.base_frame, predicted)

    def _send(self, stamp: float, parent: str, child: str, pose: Pose) -> None:
        if stamp != self._sent.get(child):  # tf2 warns of every repeated stamp.
            self._sent[child] = stamp
            self._writer.send(to_header(stamp, parent), child, pose)
