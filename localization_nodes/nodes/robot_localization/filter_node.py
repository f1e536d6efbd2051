"""The fusion stage behind the parameters, topics and services of robot_localization's filters."""

from functools import partial
from typing import Any

from geometry_msgs.msg import (
    PoseWithCovarianceStamped,
    TwistWithCovarianceStamped,
)
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from localization_nodes.errors import InputError
from localization_nodes.fusion.estimate import pose_of_estimate
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.nodes.fusion.health import report_health
from localization_nodes.nodes.fusion.outputs import twist_of_estimate
from localization_nodes.nodes.messages.poses import (
    to_header,
    to_odometry,
    uncertain_pose_of,
)
from localization_nodes.nodes.robot_localization.acceleration import AccelerationOutput
from localization_nodes.nodes.robot_localization.base import SubstituteNode
from localization_nodes.nodes.robot_localization.services import filter_services, offer
from localization_nodes.nodes.robot_localization.world_transform import WorldTransform
from localization_nodes.nodes.runtime.input_monitor import Flow
from localization_nodes.pipeline.warm_up import run_warm_up
from localization_nodes.recordings.masked.messages import InputContext, MaskedReader
from localization_nodes.recordings.messages import frame_of, stamp_of
from localization_nodes.recordings.rig import calibrated_measurement
from localization_nodes.settings.fusion import FilterName
from localization_nodes.settings.robot_localization.filter import parse_filter
from localization_nodes.stages.world_filter import WorldFilter

_TYPES = {
    "odom": Odometry,
    "pose": PoseWithCovarianceStamped,
    "twist": TwistWithCovarianceStamped,
    "imu": Imu,
}
_LEAST_QUEUE = 200  # A reading that is dropped is motion that is never integrated.


class FilterNode(SubstituteNode):
    def __init__(self, method: FilterName) -> None:
        self._method = method
        super().__init__(f"{method}_filter_node")
        setup, notes = parse_filter(self.given, self.get_name())
        self._chosen = chosen = setup.parameters
        self.show(chosen)
        self.note(notes)
        self._filter = WorldFilter(setup, self.settings.fusion)
        self._is_enabled = not chosen.disabled_at_startup
        self._shared = InputContext(setup, self._lookup, self.settings.fusion.imu_mount)
        self._readers = [MaskedReader(source, self._shared) for source in setup.inputs]
        self._sources = {}
        for reader in self._readers:
            source = reader.source
            self._sources[source.name] = self.input(
                _TYPES[source.kind],
                source.topic,
                partial(self._take, reader),
                queue=max(source.options.queue_size, _LEAST_QUEUE),
                flow=None if source.kind == "pose" else Flow(),  # Poses come and go.
            )
        self.input(PoseWithCovarianceStamped, "set_pose", self.set_pose)
        self._odometry = self.output(Odometry, "odometry/filtered", queue=100)
        if chosen.publish_acceleration:
            self._acceleration = AccelerationOutput(self, chosen.base_link_frame_output)
        self._transform = WorldTransform(self, chosen)
        offer(self, filter_services(self))
        self.every(1 / chosen.frequency, self._publish)
        self.every(1.0, self._report_inputs, wall=True)

    def translate(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"fusion.filter": self._method, **super().translate(given)}

    def warm_up(self) -> None:
        super().warm_up()
        run_warm_up("fusion", self.settings)

    def set_pose(self, message: PoseWithCovarianceStamped) -> None:
        world, pose = self._chosen.world_frame, uncertain_pose_of(message)
        if (frame := frame_of(message)) not in ("", world):
            if (world_from_frame := self.tree.lookup(world, frame)) is None:
                raise InputError(f"TF does not connect '{frame}' to '{world}' (world_frame)")
            pose = UncertainPose.exact(world_from_frame) @ pose
        self._filter.set_pose(pose)
        self._begin_at(pose.mean)

    def toggle(self, is_on: bool) -> bool:
        return self._filter.toggle(is_on)

    def enable(self) -> None:
        self._is_enabled = True

    def reset(self) -> None:
        self._filter.reset()
        self._begin_at(None)

    def _begin_at(self, pose: Pose | None) -> None:
        self._transform.forget()
        for reader in self._readers:
            reader.restart(pose)

    def _lookup(self, target: str, source: str, stamp: float) -> Pose | None:
        return self.tree.lookup(target, source, stamp) or self.tree.lookup(target, source)

    def _take(self, reader: MaskedReader, message: Any) -> None:
        if self._is_enabled:
            now = self.now()
            for reading in reader.read(stamp_of(message, now), message):
                self._filter.add(calibrated_measurement(reading, self.settings.recording), now)

    def _publish(self) -> None:
        if (estimate := self._filter.estimate(self.now())) is None:
            return
        chosen, pose = self._chosen, pose_of_estimate(estimate)
        if chosen.publish_tf:
            self._transform.send(estimate.stamp, pose.mean)
        header, twist = to_header(estimate.stamp, chosen.world_frame), twist_of_estimate(estimate)
        self._odometry.publish(to_odometry(header, chosen.base_link_frame_output, pose, *twist))
        if chosen.publish_acceleration:
            self._acceleration.publish(estimate.stamp, *twist)

    def _report_inputs(self) -> None:
        if not self._readers:
            self.status.warn(
                "inputs",
                "no input such as odom0 is set; the section of the parameter file must bear this "
                f"node's name, {self.get_fully_qualified_name()}",
            )
        if not self._is_enabled:
            self.status.warn("enable", "disabled_at_startup is set; call the service enable")
        self.check_heard(self._sources)
        for reader in self._readers:
            self.note(reader.notes)
            if reader.problem and self.has_settled:
                self.status.warn(reader.source.name, f"{reader.source.name}: {reader.problem}")
        report_health(self.status, self._filter.health(), self.settings.fusion.muted)
