"""Where the base is in the odom frame: by its driver, or by a filter of relative sensors alone."""

from collections.abc import Collection

from localization_nodes.fusion.estimate import FusedEstimate, pose_of_estimate
from localization_nodes.fusion.measurements import Gyro, Measurement, Motion, Wheels
from localization_nodes.fusion.screening import is_muted
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.fusion.outputs import twist_of_estimate
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformReader
from localization_nodes.stages.fusion import FusionStage

_MAX_EXTRAPOLATION_SECONDS = 0.5
_MAX_WHEEL_AGE_SECONDS = 1.0


class OdomFrame:
    """If it `is_own`, this node defines the frame, and no jump of the map ever enters it."""

    def __init__(self, node: StageNode, tree: TransformReader, is_own: bool) -> None:
        self._tree, self._frames = tree, (node.options.odom_frame, node.options.base_frame)
        relative = node.settings.fusion.model_copy(update={"filter": "ekf", "map_tie": ()})
        self._smooth = (
            FusionStage(relative, logs_warnings=False, logs_drops=False) if is_own else None
        )
        self._odom_from_smooth = Pose.identity()

    def add(self, reading: Measurement, muted: Collection[str]) -> None:
        is_relative = isinstance(reading, Wheels | Gyro | Motion)
        if self._smooth and is_relative and not is_muted(reading.sensor, (*muted,)):
            self._smooth.add(reading)

    def resume_at(self, odom_from_base: Pose) -> None:
        self._odom_from_smooth = odom_from_base
        if self._smooth and (smooth := self._smooth.estimate()):
            self._odom_from_smooth @= pose_of_estimate(smooth).mean.inverse()

    def base_at(self, estimate: FusedEstimate, wheels: tuple[float, Pose] | None) -> Pose | None:
        """At the estimate's stamp: from TF if it has reached that, else from the wheels."""
        if self._smooth:
            if (smooth := self._smooth.estimate()) is None:
                return self._odom_from_smooth
            known = self._odom_from_smooth @ pose_of_estimate(smooth).mean
            return _extrapolated(smooth.stamp, known, estimate)
        pose = self._tree.lookup(*self._frames, estimate.stamp) or wheels_at(estimate, wheels)
        return pose or self._tree.lookup(*self._frames)


def wheels_at(estimate: FusedEstimate, wheels: tuple[float, Pose] | None) -> Pose | None:
    """The wheels' last stamp and pose, carried to the estimate's stamp if that is near."""
    if wheels and abs(estimate.stamp - wheels[0]) < _MAX_WHEEL_AGE_SECONDS:
        return _extrapolated(*wheels, estimate)
    return None


def _extrapolated(stamp: float, pose: Pose, estimate: FusedEstimate) -> Pose:
    seconds = min(estimate.stamp - stamp, _MAX_EXTRAPOLATION_SECONDS)
    return pose.retract(twist_of_estimate(estimate)[0] * seconds)
