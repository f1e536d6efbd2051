"""The masks of a filter's inputs, on readings that are in the base's axes already."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from localization_nodes.fusion.measurements import (
    Fix,
    Gyro,
    Heading,
    LocalFix,
    Measurement,
    Tilt,
    Wheels,
)
from localization_nodes.settings.robot_localization.filter import CHANNELS, FilterInput, FilterSetup
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)


def masked_table(
    readings: Iterable[Measurement], path: Path, table: str, number: int, setup: FilterSetup
) -> Sequence[Measurement]:
    """The first table of a kind stands for the first input of that kind, and so on."""
    sources = inputs_for(table, setup)[number - 1 :]
    kept = SpooledList(through_mask(readings, sources[0], setup) if sources else ())
    if not kept:
        cause = (
            f"{sources[0].name}_config selects none of its columns"
            if sources
            else ("the filter has no input for it")
        )
        _log.warning("%s: not used, since %s", path, cause)
    return kept


def inputs_for(table: str, setup: FilterSetup) -> list[FilterInput]:
    """Those that stand for a `gnss`, an `odometry` or an `imu` table, in order."""

    def kind(source: FilterInput) -> str:
        tables = {"odom": "odometry", "twist": "odometry", "imu": "imu", "pose": ""}
        return "gnss" if source.is_from_gnss() else tables[source.kind]

    return [source for source in setup.inputs if kind(source) == table]


def through_mask(
    readings: Iterable[Measurement], source: FilterInput, setup: FilterSetup
) -> Iterator[Measurement]:
    """A table of speeds also serves for a pose."""
    kept, options = source.channels, source.options
    moving = kept | {f"v{name}" for name in kept}
    is_flat, is_absolute = (
        setup.parameters.two_d_mode,
        not (options.differential or options.relative),
    )
    is_inertial = kept >= {*CHANNELS[9:]} and not is_flat
    pose_gate, twist_gate = source.gate("pose"), source.gate("twist")
    has_height = "vz" in moving and not is_flat
    for reading in readings:
        match reading:
            case Wheels() if moving & {"vx", "vyaw"}:
                yield replace(
                    reading,
                    speed=reading.speed if "vx" in moving else None,
                    lateral_speed=reading.lateral_speed if "vy" in moving else 0.0,
                    vertical_speed=reading.vertical_speed if has_height else 0.0,
                    yaw_rate=reading.yaw_rate if "vyaw" in moving else None,
                    gate=twist_gate,
                )
            case Gyro() if is_inertial:
                yield replace(reading, gate=twist_gate)
            case Gyro() if "vyaw" in kept:
                yield replace(reading, tilt_rates=None, force=None, gate=twist_gate)
            case Heading() if "yaw" in kept:
                yield replace(reading, is_absolute=is_absolute, gate=pose_gate)
            case Tilt() if kept >= {"roll", "pitch"}:
                yield replace(reading, gate=pose_gate)
            case Fix():
                yield replace(
                    reading, altitude=reading.altitude if has_height else None, gate=pose_gate
                )
            case LocalFix():
                yield replace(reading, up=reading.up if has_height else None, gate=pose_gate)
