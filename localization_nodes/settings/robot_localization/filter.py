"""The parameters of `ekf_node` and `ukf_node`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StringConstraints

from localization_nodes.errors import InputError
from localization_nodes.settings.group import Group
from localization_nodes.settings.robot_localization.checking import (
    NO_WAITING,
    Notes,
    Unused,
    checked,
)

CHANNELS = (
    *("x", "y", "z", "roll", "pitch", "yaw"),
    *("vx", "vy", "vz", "vroll", "vpitch", "vyaw"),
    *("ax", "ay", "az"),
)
_CARRIED = {
    "odom": CHANNELS[:12],
    "pose": CHANNELS[:6],
    "twist": CHANNELS[6:12],
    "imu": CHANNELS[3:6] + CHANNELS[9:],
}
_INPUT_KEY = re.compile(rf"(({'|'.join(_CARRIED)})\d+)(?:_(.+))?")

_NO_GATE = 1e100  # Files write the largest double for "none", whose square would overflow.

_DEFAULT_NOISE = {"x": 0.05, "y": 0.05, "vx": 0.025, "vy": 0.025}, {"yaw": 0.06, "vyaw": 0.02}
_NOISE_FACTOR_RANGE = 0.1, 10.0  # From which the noise is learnt within a minute.

_LEARNT = "not used, since the noise is learnt from the data"
_CONTROL = "not used, since a command is no measurement"
_UNSCENTED = "not used, since the sigma points are fixed"
_NO_LOG = "not used; see /diagnostics, or run `localize fuse` on a bag"
_UNUSED = {
    "dynamic_process_noise_covariance": Unused(_LEARNT, False),
    "use_control": Unused(_CONTROL, False),
    **dict.fromkeys(("stamped_control", "control_timeout", "control_config"), Unused(_CONTROL)),
    **dict.fromkeys(("acceleration_limits", "acceleration_gains"), Unused(_CONTROL)),
    **dict.fromkeys(("deceleration_limits", "deceleration_gains"), Unused(_CONTROL)),
    **dict.fromkeys(("alpha", "kappa", "beta"), Unused(_UNSCENTED)),
    "debug": Unused(_NO_LOG, False),
    "debug_out_file": Unused(_NO_LOG),
    "print_diagnostics": Unused("/diagnostics is always published", True),
    "permit_corrected_publication": Unused("not used, since stamps rise strictly", False),
    "smooth_lagged_data": Unused("late data is always fused at its own time", True),
    "reset_on_time_jump": Unused("the filter always starts again when time jumps back", True),
    "transform_timeout": NO_WAITING,
    "tf_prefix": Unused("not used; write the prefix into the frames' names", ""),
}
_UNUSED_OF_INPUT = {
    "nodelay": Unused("not used, since it belongs to ROS 1's transport"),
    "linear_acceleration_rejection_threshold": Unused(
        "not used, since accelerations are integrated, not compared with a prediction"
    ),
}


def _one_per_channel(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(values) != len(CHANNELS):
        raise ValueError(f"it has {len(values)} values, and needs 15: {', '.join(CHANNELS)}")
    return values


def _diagonal(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (15, 225):
        raise ValueError(f"it has {len(values)} values, and needs 15 or 225")
    diagonal = values if len(values) == 15 else values[::16]
    if min(diagonal) < 0:
        raise ValueError("a variance is negative")
    return diagonal


_Frame = Annotated[
    str, StringConstraints(pattern=r"^/?[^/\s]\S*$"), AfterValidator(lambda name: name.lstrip("/"))
]
_Sigmas = Annotated[float | None, Field(gt=0, allow_inf_nan=True)]


class InputParameters(Group):
    """Each name follows that of the input, as in `odom0_config`."""

    config: Annotated[tuple[bool, ...], AfterValidator(_one_per_channel)] = (False,) * 15
    """Which channels to fuse, in the sensor's own axes."""

    differential: bool = False
    """Fuse only the changes of the pose."""

    relative: bool = False
    """Measure the pose from its first value."""

    queue_size: int = Field(10, ge=0)
    """At least so many messages may wait."""

    pose_use_child_frame: bool = False
    """The pose is that of the message's child frame, not of the base."""

    remove_gravitational_acceleration: bool = False
    """The acceleration contains gravity."""

    rejection_threshold: _Sigmas = None
    """The Mahalanobis distance beyond which a reading is dropped."""

    pose_rejection_threshold: _Sigmas = None
    """The same, for the pose alone."""

    twist_rejection_threshold: _Sigmas = None
    """The same, for the velocities alone."""


class FilterParameters(Group):
    frequency: float = Field(30.0, gt=0)
    """Estimates per second."""

    sensor_timeout: float = Field(0.0, ge=0)
    """Seconds without a reading before estimates are predicted; by default one period."""

    predict_to_current_time: bool = False
    """Predict every estimate to the present."""

    two_d_mode: bool = False
    """Keep z, roll and pitch at zero."""

    map_frame: _Frame = "map"
    """The frame that does not drift."""

    odom_frame: _Frame = "odom"
    """The frame that does not jump."""

    base_link_frame: _Frame = "base_link"
    """The robot's frame."""

    base_link_frame_output: _Frame = "base_link"
    """Its name in the outputs; by default the same."""

    world_frame: _Frame = "odom"
    """The frame of the estimate: the map frame, or by default the odom frame."""

    publish_tf: bool = True
    """Broadcast odom to base, or map to odom if the world frame is the map frame."""

    transform_time_offset: float = 0.0
    """Seconds added to that transform's stamp."""

    publish_acceleration: bool = False
    """Publish accel/filtered."""

    gravitational_acceleration: float = Field(9.80665, gt=0)
    """What the accelerometers read at rest."""

    initial_state: Annotated[tuple[float, ...], AfterValidator(_one_per_channel)] = ()
    """The value of each channel at the start."""

    initial_estimate_covariance: Annotated[tuple[float, ...], AfterValidator(_diagonal)] = ()
    """The variance of each channel at the start."""

    process_noise_covariance: Annotated[tuple[float, ...], AfterValidator(_diagonal)] = ()
    """The variance that each channel gains in a second. Only a starting value."""

    history_length: float = 0.0
    """Seconds by which a reading may be late, if that is more than fusion.late_window."""

    disabled_at_startup: bool = False
    """Wait for the service enable."""

    @property
    def noise_factors(self) -> tuple[float, ...]:
        """Of travel and of heading. Our states are others, so what carries over is how much the
        file's process noise exceeds that package's default.
        """
        stated = dict(zip(CHANNELS, self.process_noise_covariance, strict=False))
        ratios = (
            [max(stated[name], 1e-9) / usual for name, usual in defaults.items()]
            for defaults in _DEFAULT_NOISE * bool(stated)
        )
        least, most = _NOISE_FACTOR_RANGE
        return tuple(min(max(geometric_mean(each), least), most) for each in ratios)


@dataclass(frozen=True)
class FilterInput:
    """`name` is such as odom0, and `kind` odom. `channels` are those of its mask that count."""

    name: str
    kind: str
    topic: str
    channels: frozenset[str]
    options: InputParameters

    def gate(self, part: str) -> float:
        """The rejection threshold of the `pose` or the `twist`."""
        own = getattr(self.options, f"{part}_rejection_threshold")
        return min(own or self.options.rejection_threshold or math.inf, _NO_GATE)

    def is_from_gnss(self, lacks_child_frame: bool = False) -> bool:
        """navsat_transform sends positions as Odometry without a child frame, on odometry/gps."""
        is_position = {"x", "y"} <= self.channels <= {"x", "y", "z"}
        is_named = bool(re.search("gps|gnss|navsat", self.topic.lower()))
        return self.kind == "odom" and is_position and (is_named or lacks_child_frame)


@dataclass(frozen=True)
class FilterSetup:
    parameters: FilterParameters
    inputs: tuple[FilterInput, ...]

    @property
    def has_turn_rate(self) -> bool:
        """An IMU's mount may make any of its rates the vertical one."""
        return any(
            not each.channels.isdisjoint(CHANNELS[9:12])
            or (each.kind != "imu" and each.options.differential and "yaw" in each.channels)
            for each in self.inputs
        )


def is_filter(values: Mapping[str, Any]) -> bool:
    """Whether a section of a file is meant for one of these nodes."""
    return any(_INPUT_KEY.fullmatch(name) for name in values)


def parse_filter(values: Mapping[str, Any], source: str) -> tuple[FilterSetup, Notes]:
    notes: Notes = {}
    general = {name: values[name] for name in values if not _INPUT_KEY.fullmatch(name)}
    general.setdefault("world_frame", values.get("odom_frame", "odom"))
    general.setdefault("base_link_frame_output", values.get("base_link_frame", "base_link"))
    parameters = checked(FilterParameters, general, _UNUSED, notes, source)
    _check_frames(parameters, notes, source)
    if any(parameters.initial_state[6:]):
        notes["initial_state"] = "only its pose is used, since the first readings give the motion"

    keys = [found for name in sorted(values) if (found := _INPUT_KEY.fullmatch(name))]
    inputs = []
    for name, kind in dict.fromkeys((key[1], key[2]) for key in keys):
        own = {key[3]: values[key[0]] for key in keys if key[1] == name and key[3]}
        if not values.get(name):
            notes |= {f"{name}_{key}": f"not used, since {name} names no topic" for key in own}
            continue
        if not isinstance(values[name], str):
            raise InputError(f"{source}: '{name}' is wrong: expected the name of a topic")
        options = checked(InputParameters, own, _UNUSED_OF_INPUT, notes, source, f"{name}_")
        if channels := _channels(name, kind, options, notes):
            inputs.append(FilterInput(name, kind, values[name], channels, options))
    inputs.sort(key=lambda each: (each.kind, len(each.name), each.name))
    return FilterSetup(parameters, tuple(inputs)), notes


def _channels(name: str, kind: str, options: InputParameters, notes: Notes) -> frozenset[str]:
    wanted = [channel for channel, is_on in zip(CHANNELS, options.config, strict=True) if is_on]
    if absent := [channel for channel in wanted if channel not in _CARRIED[kind]]:
        notes[f"{name}_config"] = f"this kind of message has no {', '.join(absent)}"
    if options.differential and options.relative:
        notes[f"{name}_relative"] = f"not used, since {name}_differential is true"
    channels = frozenset(wanted) - {*absent}
    if not channels:
        notes[name] = f"not read, since {name}_config selects nothing"
    return channels


def _check_frames(parameters: FilterParameters, notes: Notes, source: str) -> None:
    worlds = parameters.map_frame, parameters.odom_frame, parameters.world_frame
    for name in ("base_link_frame", "base_link_frame_output"):
        if getattr(parameters, name) in worlds:
            raise InputError(f"{source}: '{name}' is wrong: it names the map, odom or world frame")
    if parameters.publish_tf and parameters.world_frame not in worlds[:2]:
        notes["publish_tf"] = "not used, since world_frame is neither map_frame nor odom_frame"
