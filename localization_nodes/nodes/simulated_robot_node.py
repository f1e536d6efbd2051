"""The drivers of a simulated Pioneer with a Kinect, rendered as it drives."""

from collections.abc import Iterator

from pydantic import Field

from localization_nodes.nodes.playback.player import (
    TF_STATIC_TOPIC,
    TF_TOPIC,
    Player,
    PlayerOptions,
    Record,
)
from localization_nodes.nodes.runtime.process import run
from localization_nodes.simulator.bag import driver_messages, serialized
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive, second_drive


class RobotOptions(PlayerOptions):
    duration: float = Field(600.0, gt=0, le=86_400)
    """Seconds to drive."""

    second_drive: bool = False
    """Start somewhere else in the building, with its furniture moved."""


class SimulatedRobotNode(Player):
    options: RobotOptions
    options_type = RobotOptions

    def __init__(self) -> None:
        super().__init__("simulated_robot")
        building, pace = Building.generate(0, 40.0, 2), Pace(duration=self.options.duration)
        rig = PIONEER.but(size=(320, 240), rate=5.0, colour=not self.settings.depth.depth_only)
        if self.options.second_drive:
            self._simulation = second_drive(building, 1, rig, pace)
        else:
            self._simulation = building_drive(building, 0, rig, pace)
        first = driver_messages(self._simulation, [self._simulation[0]])
        types = {_relative(topic): message.__msgtype__ for topic, message in first}
        self.prepare(types, "camera/depth/image_raw")

    def records(self) -> Iterator[Record]:
        for topic, message in driver_messages(self._simulation, self._simulation):
            stamp, data = serialized(message)
            yield _relative(topic), stamp, bytes(data)


def _relative(topic: str) -> str:
    return topic if topic in (TF_TOPIC, TF_STATIC_TOPIC) else topic.lstrip("/")


def main() -> int:
    return run(SimulatedRobotNode)
