"""One sensor's whole record, from its own file or from a bag, with any calibration applied."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.calibration.motion import CumulativeMotion
from localization_nodes.errors import InputError
from localization_nodes.formats.sensor_files import read_gnss, read_imu, read_odometry
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.fusion.measurements import Fix, Gyro, LocalFix
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.monocular.dead_reckoning import dead_reckon
from localization_nodes.recordings.bag import Bag, is_bag
from localization_nodes.recordings.discovery import find_wheels
from localization_nodes.recordings.messages import stamp_of, wheel_reading
from localization_nodes.recordings.rig import calibrated_wheels
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.settings.schema import Settings

_IMU, _FIX = "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix"
_BAG_SUFFIXES = (".bag", ".mcap", ".db3", ".zstd")


@dataclass(frozen=True, eq=False)
class Fixes:
    """`positions` (n, 3) are east, north and up of `datum`; up is 0 if altitudes are missing."""

    stamps: Array
    positions: Array
    datum: Datum


def topic_trajectory(
    bag: Bag, topic: str, settings: RecordingSettings, wheels_from_base: Pose | None = None
) -> Trajectory:
    stamped = []
    for _, received, message in bag.messages([topic]):
        with suppress(InputError):  # An invalid pose is interpolated over.
            reading = calibrated_wheels(wheel_reading(message, received), settings)
            stamped.append((reading.stamp, reading.pose @ (wheels_from_base or Pose.identity())))
    return Trajectory.from_poses(stamped)


def wheel_track(path: Path, settings: RecordingSettings) -> Trajectory:
    """From a bag, a TUM trajectory, or a table of speeds and turn rates."""
    if _is_bag(path):
        with Bag(path) as bag:
            if not (topic := find_wheels(bag, settings.odometry_topic)):
                raise InputError(f"{path}: it has no wheel odometry; record it")
            return topic_trajectory(bag, topic, settings)
    if path.suffix.lower() == ".tum":
        readings = (
            calibrated_wheels(WheelReading(*each), settings) for each in read_trajectory(path)
        )
        return Trajectory.from_poses((reading.stamp, reading.pose) for reading in readings)
    motion = wheel_motion(path, settings)
    if motion.turned is None or motion.travelled is None:
        raise InputError(f"{path}: it has no column yaw_rate, which a track needs")
    return dead_reckon(motion.stamps, motion.turned, motion.travelled)


def wheel_motion(path: Path, settings: RecordingSettings) -> CumulativeMotion:
    if _is_bag(path) or path.suffix.lower() == ".tum":
        return CumulativeMotion.from_trajectory(wheel_track(path, settings), is_base=True)
    rows = np.array(
        [
            (each.stamp, each.speed, each.yaw_rate)
            for each in read_odometry(path, settings.odometry_columns)
        ],
        float,
    )
    has_turns = bool(np.isfinite(rows[:, 2]).mean() > 0.5)
    rows = rows[np.isfinite(rows[:, : 2 + has_turns]).all(axis=1)]
    if not len(rows):
        raise InputError(f"{path}: it holds no speed")
    return rate_motion(rows, settings)


def rate_motion(rows: Array, settings: RecordingSettings) -> CumulativeMotion:
    """From rows of time, speed and turn rate."""
    stamps, speeds, rates = rows.T
    return CumulativeMotion.from_rates(
        stamps + settings.wheel_time_offset,
        rates if np.isfinite(rates).all() else None,
        speeds * settings.wheel_scale,
    )


def imu_motion(path: Path, settings: RecordingSettings) -> CumulativeMotion:
    """Turning alone. In a bag, about whichever axis turns most, so the mount does not matter."""
    shift = settings.imu_time_offset
    if _is_bag(path):
        with Bag(path) as bag:
            spins = [
                (
                    stamp_of(message, received),
                    *(getattr(message.angular_velocity, a) for a in "xyz"),
                )
                for _, received, message in bag.messages([_first_topic(bag, _IMU)])
            ]
        rows = _finite(path, spins)
        rates = rows[:, 1:] @ np.linalg.eigh(rows[:, 1:].T @ rows[:, 1:])[1][:, -1]
        return CumulativeMotion.from_rates(rows[:, 0] + shift, rates, None)
    readings = read_imu(path, settings.imu_columns)
    if gyro := [(each.stamp, each.yaw_rate) for each in readings if isinstance(each, Gyro)]:
        rows = _finite(path, gyro)
        return CumulativeMotion.from_rates(rows[:, 0] + shift, rows[:, 1], None)
    rows = _finite(path, [(r.stamp, r.yaw) for r in readings if not isinstance(r, Gyro)])
    stamps, first = np.unique(rows[:, 0], return_index=True)
    return CumulativeMotion(stamps + shift, np.unwrap(rows[first, 1]), None)


def gnss_fixes(path: Path, settings: Settings) -> Fixes:
    """About `fusion.datum`, or else the first fix."""
    rows: list[tuple[float, float, float, float | None]]
    if _is_bag(path):
        with Bag(path) as bag:
            rows = [
                (stamp_of(fix, received), fix.latitude, fix.longitude, fix.altitude)
                for _, received, fix in bag.messages([_first_topic(bag, _FIX)])
                if fix.status.status != -1
            ]
    else:
        readings = read_gnss(path, settings.recording.gnss_columns)
        if isinstance(next(iter(readings), None), LocalFix):
            raise InputError(f"{path}: its fixes are in metres; give latitude and longitude")
        fixes = (each for each in readings if isinstance(each, Fix))
        rows = [(fix.stamp, fix.latitude, fix.longitude, fix.altitude) for fix in fixes]
    table = np.array(rows, float).reshape(-1, 4)
    is_placed = (np.abs(table[:, 1:3]) <= (90, 360)).all(axis=1) & table[:, 1:3].any(axis=1)
    table = table[is_placed][np.unique(table[is_placed, 0], return_index=True)[1]]
    if not len(table):
        raise InputError(f"{path}: it holds no fix; record under open sky")
    stamps, latitudes, longitudes, altitudes = table.T
    known = np.isfinite(altitudes)
    altitudes = np.interp(stamps, stamps[known], altitudes[known]) if known.any() else 0.0 * stamps
    given = settings.fusion.datum
    datum = Datum(*map(float, (*given, *(latitudes[0], longitudes[0], altitudes[0])[len(given) :])))
    east, north = datum.to_local(latitudes, longitudes)
    up = (altitudes - datum.altitude) * known.any()
    rows_near = _finite(path, np.column_stack((stamps, east, north, up)))
    return Fixes(rows_near[:, 0] + settings.recording.gnss_time_offset, rows_near[:, 1:], datum)


def _is_bag(path: Path) -> bool:
    return (path.is_dir() or path.suffix.lower() in _BAG_SUFFIXES) and is_bag(path)


def _first_topic(bag: Bag, kind: str) -> str:
    """The raw sensor's, rather than what a filter made of it."""
    names = sorted(bag.topics_of(kind), key=lambda name: "filtered" in name)
    if not names:
        raise InputError(f"{bag.path}: it has no {kind} topic; record one")
    return names[0]


def _finite(path: Path, rows: object) -> Array:
    table = np.array(rows, float, ndmin=2)
    table = table[np.isfinite(table).all(axis=1)]
    if not table.size:
        raise InputError(f"{path}: it holds no usable reading")
    return np.asarray(table)
