"""From GNSS, wheels, IMU, vision and map poses to one estimate, and the transforms of REP 105."""

import math
from pathlib import Path
from typing import Any

from pydantic import Field
from std_srvs.srv import SetBool

from localization_nodes.formats.datum_file import with_saved_datum, write_datum
from localization_nodes.fusion.measurements import Gyro, LocalFix, Measurement, Motion, Wheels
from localization_nodes.fusion.screening import is_muted
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.display.fusion import FusionDisplay
from localization_nodes.nodes.fusion.inputs import SensorInputs, SensorTopics
from localization_nodes.nodes.fusion.outputs import FusionOutputs, pose_of_estimate
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformReader
from localization_nodes.stages.fusion import FusionStage, Health

_SAVE_SECONDS = 10.0
_SILENT_SECONDS = 5.0


class FusionOptions(SensorTopics):
    frequency: float = Field(50.0, gt=0)
    """The most estimates to publish per second of sensor time."""

    publish_tf: bool = True
    """Broadcast map to odom."""

    publish_odom_tf: bool = False
    """Also broadcast a smooth odom to base, from wheels, gyro and vision. Turn off the base's."""

    datum_file: str = ""
    """A file from which the datum and the map's tie are loaded, and in which they are kept."""


class FusionNode(StageNode):
    options: FusionOptions
    options_type = FusionOptions

    def __init__(self) -> None:
        super().__init__("fusion", groups=["fusion"])
        options, settings = self.options, self.settings.fusion
        self._file = Path(options.datum_file).expanduser() if options.datum_file else None
        self._stage = FusionStage(
            with_saved_datum(settings, self._file) if self._file else settings
        )
        relative = settings.model_copy(update={"filter": "ekf", "map_tie": ()})
        self._smooth = FusionStage(relative) if options.publish_odom_tf else None
        self._muted = {name.strip("/") for name in settings.muted}
        self._published, self._restarts = -math.inf, 0
        self._saved: object = None

        self._tree = TransformReader(self)
        self._outputs = FusionOutputs(self, options.publish_tf, options.publish_odom_tf)
        self._display = FusionDisplay(self, options)
        self._sensors = SensorInputs(
            self, options, self._tree, self._stage, self._fuse, self._display.add_message
        )
        for topic, name in self._sensors.names.items():
            self.create_service(SetBool, f"~/mute/{topic.strip('/~')}", self._muter(name))
        self.every(1.0, self._report_health, wall=True)
        self.every(_SAVE_SECONDS, self.close, wall=True)

    def warm_up(self) -> None:
        stage = FusionStage(self.settings.fusion.model_copy(update={"muted": ()}))
        for stamp in (0.0, 0.1, 0.2):
            stage.process(Wheels(stamp, 1.0, 0.0))
            stage.process(LocalFix(stamp, stamp, 0.0, 0.0, (1.0, 1.0, 2.0)))

    def close(self) -> None:
        datum, tie = self._stage.datum, self._stage.map_tie
        if self._file and datum and (datum, tie) != self._saved:
            write_datum(self._file, datum, tie)
            self._saved = datum, tie

    def _fuse(self, readings: list[Measurement]) -> None:
        for reading in readings:
            self._stage.add(reading)
            is_relative = isinstance(reading, Wheels | Gyro | Motion)
            if self._smooth and is_relative and not is_muted(reading.sensor, (*self._muted,)):
                self._smooth.add(reading)
        if self._stage.restarts != self._restarts:
            self._published, self._restarts = -math.inf, self._stage.restarts
        # A little under the period, so that jitter does not halve a sensor's equal rate.
        if self._stage.time - self._published >= 0.9 / self.options.frequency:
            self._publish()

    def _publish(self) -> None:
        estimate = self._stage.estimate()
        if estimate is None:
            return
        self._published = estimate.stamp
        if self._smooth:
            smooth = self._smooth.estimate()
            known = (smooth.stamp, pose_of_estimate(smooth).mean) if smooth else None
            known = known or (estimate.stamp, Pose.identity())
        else:
            known = self._odom_from_base(estimate.stamp)
        self._outputs.publish(estimate, self._stage.datum, known)
        self._display.add_estimate(estimate, self._stage.datum)

    def _odom_from_base(self, stamp: float) -> tuple[float, Pose] | None:
        """And its time: from TF if it has reached `stamp`, else from the wheels' last message."""
        frames = self.options.odom_frame, self.options.base_frame
        if pose := self._tree.lookup(*frames, stamp):
            return stamp, pose
        wheels = self._sensors.wheel_pose
        if wheels and abs(stamp - wheels[0]) < 1.0:
            return wheels
        pose = self._tree.lookup(*frames)
        return (stamp, pose) if pose else None

    def _muter(self, name: str) -> Any:
        def mute(request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
            (self._muted.add if request.data else self._muted.discard)(name)
            self._stage.mute(tuple(self._muted))
            response.success, response.message = True, f"muted: {', '.join(sorted(self._muted))}"
            return response

        return mute

    def _report_health(self) -> None:
        report = self._stage.health()
        if not report and not any(source.has_publisher for source in self.inputs):
            self.status.warn("sensors", "no sensor topic has a publisher; start or remap one")
        for name, health in report.items():
            verdict = "muted" if is_muted(name, (*self._muted,)) else _verdict(health)
            if verdict not in ("muted", "ok"):
                self.status.warn(f"sensor {name}", f"{name} is {verdict}")
            figures = {"used": health.used, "doubted": health.doubted, **health.dropped}
            notes = [f"{key} {count}" for key, count in figures.items()]
            notes += [f"{key} {value:.4f}" for key, value in health.calibration.items()]
            self.status.values[name] = ", ".join(filter(None, (verdict, *notes, health.warning)))


def _verdict(health: Health) -> str:
    if not health.used:
        return "unusable"
    if health.silent_for > _SILENT_SECONDS and health.used > 1:
        return "silent"
    return "in doubt" if health.is_doubted else "ok"


def main() -> int:
    return run(FusionNode)
