"""The launch files' arguments, described once."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.nodes.bringup.drivers import BASES, CAMERAS, RECEIVERS

_FLAG = ("true", "false")


@dataclass(frozen=True, slots=True)
class Argument:
    """Without a default it is required."""

    name: str
    default: str | None
    description: str
    choices: tuple[str, ...] = ()

    @property
    def help(self) -> str:
        return (
            f"{self.description} ({', '.join(self.choices)})" if self.choices else self.description
        )


def with_defaults(arguments: Iterable[Argument], **defaults: str) -> tuple[Argument, ...]:
    return tuple(replace(a, default=defaults.get(a.name, a.default)) for a in arguments)


GRAPH = (
    Argument("namespace", "", "Of all topics; on a robot also the prefix of its TF frames"),
    Argument("params_file", "", "A ROS parameter file, or a plain settings file"),
    Argument(
        "mode",
        "auto",
        "auto is localization if a map is given, else odometry",
        ("auto", "odometry", "mapping", "localization"),
    ),
    Argument("map", "", "The map file; mapping makes or extends it, by default map_DATE.db"),
    Argument("rviz", "true", "Open RViz", _FLAG),
    Argument("use_sim_time", "false", "Take the time from /clock", _FLAG),
    Argument("depth_only", "false", "Leave colour unread, and start no tie_points", _FLAG),
    Argument("one_process", "false", "Run the nodes in one process, which copies no images", _FLAG),
)
ROBOT = (
    *GRAPH,
    Argument("camera", "kinect1", "The camera's preset", (*CAMERAS, "none")),
    Argument("base", "rosaria2", "The Pioneer's driver", (*BASES, "none")),
    Argument("start_camera", "true", "false attaches to a driver that runs already", _FLAG),
    Argument("start_base", "true", "false attaches to a driver that runs already", _FLAG),
    Argument("base_port", "", "The Pioneer's serial port, by default /dev/ttyUSB0"),
    Argument(
        "mount",
        "",
        "The camera's x,y,z,roll,pitch,yaw on the base, in metres and radians; positive pitch "
        "looks down. By default recording.camera_mount, else TF. `tf` broadcasts none",
    ),
    Argument(
        "host",
        "both",
        "robot starts the drivers and depth_ingest; workstation the rest, on compressed images",
        ("both", "robot", "workstation"),
    ),
)
OUTDOOR = (
    *ROBOT,
    Argument("gnss", "nmea", "The receiver's driver", tuple(RECEIVERS)),
    Argument("start_gnss", "true", "false attaches to a driver that runs already", _FLAG),
    Argument("gnss_port", "", "The receiver's serial port, by default that of its preset"),
    Argument("gnss_baud", "", "Its baud rate, likewise"),
    Argument("antenna", "", "The antenna's x,y,z on the base, in metres; by default from TF"),
)
_PLAYING = (
    *with_defaults(GRAPH, use_sim_time="true"),
    Argument("rate", "1", "The speed; below 1 spares a slow machine from dropping frames"),
    Argument("output", "out/replay", "The folder for the trajectories and a new map"),
)
REPLAY = (Argument("bag", None, "A ROS 2 or ROS 1 bag, or a folder of images"), *_PLAYING)
DEMO = (
    *(
        replace(a, description="auto is localization if a map is given, else mapping")
        if a.name == "mode"
        else a
        for a in with_defaults(_PLAYING, output="out/live_demo")
    ),
    Argument("duration", "600", "Seconds to drive; a lap takes about 150"),
)


class ArgumentValues:
    """The checked values of `arguments`."""

    def __init__(self, arguments: Iterable[Argument], values: Mapping[str, str]) -> None:
        self._values = {}
        for argument in arguments:
            value = values.get(argument.name, argument.default or "").strip()
            if argument.choices and (value := value.lower()) not in argument.choices:
                choices = ", ".join(argument.choices)
                raise InputError(f"{argument.name} cannot be '{value}'; it can be: {choices}")
            self._values[argument.name] = value
        self.namespace = self["namespace"].strip("/")
        if not re.fullmatch(r"([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", self.namespace, re.ASCII):
            raise InputError(
                f"namespace cannot be '{self.namespace}'; use letters, digits and underscores"
            )

    def __getitem__(self, name: str) -> str:
        """Empty for an argument of another launch file."""
        return self._values.get(name, "")

    def flag(self, name: str) -> bool:
        return self[name] == "true"

    def path(self, name: str) -> Path | None:
        """A shell leaves the `~` of `map:=~/map.db` as it is."""
        return Path(self[name]).expanduser().absolute() if self[name] else None

    def numbers(self, name: str, count: int = 1) -> list[float]:
        try:
            numbers = [float(word) for word in re.findall(r"[^][\s,]+", self[name])]
        except ValueError:
            numbers = []
        if len(numbers) != count or not all(map(math.isfinite, numbers)):
            wanted = "a number" if count == 1 else f"{count} numbers, with commas between them"
            raise InputError(f"{name} cannot be '{self[name]}'; give {wanted}")
        return numbers

    def misspellings(self, typed: Iterable[str]) -> list[str]:
        """Only a note, since the word may be meant for a launch file that includes this one."""
        return [
            f"there is no argument '{name}'; the nearest is '{nearest}'"
            for name in (word.partition(":=")[0] for word in typed)
            if name not in self._values
            for nearest in get_close_matches(name, self._values, n=1)
        ]
