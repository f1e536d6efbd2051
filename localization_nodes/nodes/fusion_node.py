"""From GNSS, wheels, IMU, vision and map poses to one estimate, and the transforms of REP 105."""

import math
from pathlib import Path
from typing import Any, Literal

from pydantic import Field
from std_srvs.srv import SetBool

from localization_nodes.formats.datum_file import with_saved_datum, write_datum
from localization_nodes.fusion.estimate import pose_of_estimate
from localization_nodes.fusion.measurements import (
    Measurement,
    SetPose,
)
from localization_nodes.nodes.display.fusion import FusionDisplay
from localization_nodes.nodes.fusion.georeference import FusionGeoreference
from localization_nodes.nodes.fusion.health import report_health
from localization_nodes.nodes.fusion.inputs import SensorInputs, SensorTopics
from localization_nodes.nodes.fusion.odom_frame import OdomFrame
from localization_nodes.nodes.fusion.outputs import (
    FusionOutputs,
    twist_of_estimate,
)
from localization_nodes.nodes.fusion.placement import PlacementMonitor
from localization_nodes.nodes.fusion.resumption import FusionResumption
from localization_nodes.nodes.fusion.transforms import (
    FusionTransforms,
    TransformOptions,
)
from localization_nodes.nodes.robot_localization.services import (
    filter_services,
    geodetic_services,
    offer,
)
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformReader
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.stages.fusion import FusionStage

_SAVE_SECONDS = 10.0


class FusionOptions(SensorTopics, TransformOptions):
    frequency: float = Field(50.0, gt=0)
    """The most estimates to publish per second of sensor time."""

    start_pose: Literal["auto", "origin", "unknown"] = "auto"
    """While it is unknown, no pose in the map frame is published until a fix or pose has come.
    `auto` is unknown if a topic of fixes or poses has a publisher, else the origin."""

    datum_file: str = ""
    """A file from which the datum and the map's tie are loaded, and in which they are kept."""

    disabled_at_startup: bool = False
    """Take no reading until the service enable is called."""


class FusionNode(StageNode):
    options: FusionOptions
    options_type = FusionOptions

    def __init__(self) -> None:
        super().__init__("fusion", groups=["fusion"])
        options, settings = self.options, self.settings.fusion
        self._file = Path(options.datum_file).expanduser() if options.datum_file else None
        self._stage_settings = with_saved_datum(settings, self._file) if self._file else settings
        self._stage = FusionStage(self._stage_settings, logs_warnings=False)
        self._muted = {name.strip("/") for name in settings.muted}
        self._published, self._restarts, self._without_odom = -math.inf, 0, 0
        self._saved: object = None
        self._is_enabled, self._is_on = not options.disabled_at_startup, True

        self._tree = TransformReader(self)
        self._outputs, self._transforms = FusionOutputs(self), FusionTransforms(self, options)
        self._display = FusionDisplay(self, options)
        self._sensors = SensorInputs(
            self,
            options,
            self._tree,
            lambda: self._stage.time,
            self._fuse,
            self._display.add_message,
        )
        absolute = *options.gnss_topics, *options.pose_topics
        self._placement = PlacementMonitor(self, absolute, options.start_pose)
        self._odom = OdomFrame(self, self._tree, options.publish_odom_tf)
        wheel_topic = next(iter(options.wheel_topics), "") if options.start_pose != "origin" else ""
        self._resumption = FusionResumption(self, wheel_topic, self._placement, self._odom)
        for topic, name in self._sensors.names.items():
            self.create_service(SetBool, f"~/mute/{topic.strip('/~')}", self._muter(name))
        earth = FusionGeoreference(lambda: self._stage, self._move_datum)
        offer(self, {**filter_services(self), **geodetic_services(earth)})
        self.every(1.0, self._report_health, wall=True)
        self.every(_SAVE_SECONDS, self.close, wall=True)

    def close(self) -> None:
        datum, tie = self._stage.datum, self._stage.map_tie
        if self._file and datum and (datum, tie) != self._saved:
            write_datum(self._file, datum, tie)
            self._saved = datum, tie

    def set_pose(self, message: Any) -> None:
        self._sensors.set_pose(message)

    def toggle(self, is_on: bool) -> bool:
        was_on, self._is_on = self._is_on, is_on
        return was_on != is_on

    def enable(self) -> None:
        self._is_enabled = True

    def reset(self) -> None:
        """The map frame stays where it is on the Earth, and the odom frame does not jump."""
        datum, settings = self._stage.datum, self._stage_settings
        place = {"datum": (datum.latitude, datum.longitude, datum.altitude)} if datum else {}
        self._start_again(settings.model_copy(update=place))

    def _move_datum(self, place: tuple[float, ...], tie: tuple[float, ...]) -> None:
        changes = {"datum": place, "map_tie": tie}
        self._stage_settings = self._stage_settings.model_copy(update=changes)
        self._start_again(self._stage_settings)

    def _start_again(self, settings: FusionSettings) -> None:
        self._stage, self._restarts = FusionStage(settings, logs_warnings=False), 0
        self._stage.mute(tuple(self._muted))
        self._placement.reset()

    def _fuse(self, readings: list[Measurement]) -> None:
        is_set = any(isinstance(reading, SetPose) for reading in readings)
        if not (is_set or (self._is_enabled and self._is_on)):
            return
        wheels = self._sensors.wheel_pose
        if settings := self._resumption.check(wheels, self._stage_settings):
            self._start_again(settings)
        for reading in readings:
            self._add(reading)
        if readings and (pose := self._resumption.take_pose(wheels)):
            self._add(SetPose(self._stage.time + 1e-5, pose, "restart"))
        # A little under the period, so that jitter does not halve a sensor's equal rate.
        period = 0.0 if is_set else 0.9 / self.options.frequency
        if self._stage.time - self._published > period and not self._resumption.awaits_wheels:
            self._publish()

    def _add(self, reading: Measurement) -> None:
        self._stage.add(reading)
        self._odom.add(reading, self._muted)
        if self._stage.restarts != self._restarts:
            self._published, self._restarts = -math.inf, self._stage.restarts
            self._placement.reset()
        self._placement.note(reading, self._stage)

    def _publish(self) -> None:
        if (estimate := self._stage.estimate()) is None:
            return
        self._published, wheels = estimate.stamp, self._sensors.wheel_pose
        has_pose = self._placement.has_pose(self._muted) and not self._resumption.is_pending
        if has_pose:
            self._outputs.publish(estimate, self._stage.datum, self._placement.is_lost)
            self._display.add_estimate(estimate, self._stage.datum)
        odom_from_base = self._odom.base_at(estimate, wheels)
        self._without_odom = 0 if odom_from_base else self._without_odom + 1
        if odom_from_base:
            pose = pose_of_estimate(estimate).mean if has_pose else None
            twist = twist_of_estimate(estimate)[0]
            self._transforms.update(estimate.stamp, pose, odom_from_base, twist)
            self._resumption.save(estimate, has_pose, self._stage, odom_from_base, wheels)
        elif self.options.publish_tf and self._without_odom > 10:
            self.status.warn(
                "odom",
                f"nothing gives {self.options.odom_frame} to {self.options.base_frame}, so the "
                "map is not in TF; start the base's driver, or set publish_odom_tf",
            )

    def _muter(self, name: str) -> Any:
        def mute(request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
            (self._muted.add if request.data else self._muted.discard)(name)
            self._stage.mute(tuple(self._muted))
            response.success, response.message = True, f"muted: {', '.join(sorted(self._muted))}"
            return response

        return mute

    def _report_health(self) -> None:
        self._placement.report(self._muted)
        report = self._stage.health()
        if not report and not any(source.has_publisher for source in self.inputs):
            self.status.warn("sensors", "no sensor topic has a publisher; start or remap one")
        report_health(self.status, report, self._muted)


def main() -> int:
    return run(FusionNode)
