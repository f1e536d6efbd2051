"""The suite as configured for robot_localization: `python -m benchmarks.robot_localization [PART]`.

`drives [NAME ...]` scores the two-filter layout beside the defaults. `bags` compares the end poses
of that package's test bags with its own, and with plain dead reckoning.
"""

import json
import logging
import math
import os
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from localization_nodes.formats.sensor_files import read_gnss
from localization_nodes.fusion.measurements import Fix, Gyro, Heading, LocalFix, Tilt, Wheels, order
from localization_nodes.fusion.screening import is_possible
from localization_nodes.fusion.track import errors
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.offline.fusion_inputs import read_files
from localization_nodes.pipeline.fusion_run import fuse, reference_rows
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.masked.bag import read_inputs
from localization_nodes.recordings.masked.tables import inputs_for, through_mask
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.settings.robot_localization.filter import CHANNELS, parse_filter
from localization_nodes.settings.robot_localization.navsat import NavsatParameters
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.navsat_transform import NavsatTransform
from localization_nodes.stages.world_filter import WorldFilter

DATA = Path(os.environ.get("LOCALIZATION_DATA", Path(__file__).parents[2] / "shared" / "data"))
HUSKY_IMU = 0.0, -0.3, 0.52, math.pi / 2, 0.0, -math.pi / 2


def filter_setup(masks, **others):
    """`masks` has each input's topic and channels."""
    for name, (topic, channels) in masks.items():
        others |= {name: topic, f"{name}_config": [each in channels for each in CHANNELS]}
    return parse_filter(others, "benchmark")[0]


def two_filters(readings):
    """Rows of time, latitude and longitude: gps/filtered, as the map filter and navsat give it.

    Every channel that the drive has is in a mask. The filter in the odom frame changes nothing.
    """
    masks = {
        "odom0": ("odom", CHANNELS[6:9] + CHANNELS[11:12]),
        "odom1": ("odometry/gps", CHANNELS[:3]),
        "imu0": ("imu", CHANNELS[3:6] + CHANNELS[9:]),
    }
    setup = filter_setup(masks, world_frame="map")
    world = WorldFilter(setup, FusionSettings())
    navsat = NavsatTransform(NavsatParameters(use_odometry_yaw=True))
    tables = {Wheels: "odometry", Gyro: "imu", Heading: "imu"}
    rows, published = [], -math.inf
    for reading in sorted(readings, key=order):
        if type(reading) in tables:
            (source,) = inputs_for(tables[type(reading)], setup)
            for masked in through_mask([reading], source, setup):
                world.add(masked, reading.stamp)
        elif isinstance(reading, Fix) and is_possible(reading):
            place = reading.latitude, reading.longitude, reading.altitude or 0.0
            stated = np.diag(np.square(np.nan_to_num(reading.sigma or (0.0, 0.0, 0.0))))
            if located := navsat.locate(reading.stamp, place, stated, np.zeros(3)):
                (x, y, z), sigma = located[0].tolist(), np.sqrt(located[1].diagonal()).tolist()
                height = None if reading.altitude is None else z
                world.add(LocalFix(reading.stamp, x, y, height, tuple(sigma)), reading.stamp)
        if reading.stamp >= published + 0.1 and (estimate := world.estimate(reading.stamp)):
            published, pose = (
                reading.stamp,
                Pose.from_euler(estimate.pose[:3], 0, 0, estimate.pose[3]),
            )
            navsat.add_pose(estimate.stamp, UncertainPose.exact(pose), np.zeros(6))
            if navsat.reference:
                rows.append((estimate.stamp, *navsat.to_geodetic(pose.translation)[:2]))
    return np.array(rows)


def drives(*names):
    """RMSE in plan, of both tracks at the same stamps."""
    for folder in [DATA / "drives" / n for n in names] or sorted((DATA / "drives").iterdir()):
        files = ([*folder.glob(f"{name}.csv")] for name in ("gnss", "odometry", "imu"))
        readings = read_files(*files, Settings())
        default = fuse(readings, FusionSettings(), smooths=False).filtered
        stamps, latitudes, longitudes = two_filters(readings).T
        reference = reference_rows(read_gnss(folder / "reference.csv"), default.datum)
        switched = np.column_stack(default.datum.to_local(latitudes, longitudes))
        ours, theirs = (
            math.sqrt(np.nanmean(np.square(errors(stamps, each, reference)).sum(axis=1)))
            for each in (default.at(stamps).positions, switched)
        )
        print(folder.name, f"{ours:.2f} m", f"{theirs:.2f} m", f"{theirs / ours:.2f}", flush=True)


def dead_reckoning(readings):
    """The wheels' speed along the IMU's orientation if there is one, else along their own turns."""
    position, pitch, yaw, last = np.zeros(3), 0.0, 0.0, None
    has_compass = any(isinstance(each, Heading) for each in readings)
    for reading in sorted(readings, key=order):
        if isinstance(reading, Heading):
            yaw = reading.yaw
        elif isinstance(reading, Tilt):
            pitch = reading.pitch
        elif isinstance(reading, Wheels):
            seconds, last = reading.stamp - (last or reading.stamp), reading.stamp
            turn = 0.0 if has_compass else reading.yaw_rate * seconds
            ahead = Pose.from_euler((0, 0, 0), 0, pitch, yaw + turn / 2).rotation[:, 0]
            position, yaw = position + reading.speed * seconds * ahead, yaw + turn
    return position


def inertial_end(readings):
    """The IMU alone, between two standstills: sound only for a simulated one, as in test2.bag."""
    gyros, headings, tilts = ([r for r in readings if type(r) is k] for k in (Gyro, Heading, Tilt))
    angles = [(t.roll, t.pitch, h.yaw) for t, h in zip(tilts, headings, strict=True)]
    forces = Rotation.from_euler("xyz", angles).apply([each.force for each in gyros])
    stamps = np.array([each.stamp for each in gyros]) - gyros[0].stamp
    velocities = cumulative_trapezoid(forces, stamps, axis=0, initial=0)
    velocities -= np.outer(stamps / stamps[-1], velocities[-1])  # Gravity and any bias.
    return cumulative_trapezoid(velocities, stamps, axis=0)[-1]


def bags():
    folder = DATA / "bags" / "robot_localization"
    cases = json.loads((folder / "expected.json").read_text())
    for name in ("ekf_bag1", "ukf_bag1", "wheels_bag1", "ekf_bag2", "ukf_bag2", "wheels_bag2"):
        case = cases[name.replace("wheels", "ekf")]
        masks = {each: (case[each], case[f"{each}_config_fused"]) for each in ("odom0", "imu0")}
        theirs = np.array([case[f"final_{axis}"] for axis in "xyz"])
        if name.startswith("wheels"):
            masks, theirs = {"odom0": (case["odom0"], ("vx", "vy", "vyaw"))}, None
        setup = filter_setup(masks, imu0_remove_gravitational_acceleration=True)
        fusion = FusionSettings(filter=case["filter_type"], imu_mount=HUSKY_IMU)
        with Bag(folder / f"test{name[-1]}.bag") as bag:
            readings = read_inputs(bag, setup, Settings(fusion=fusion))
        world = WorldFilter(setup, fusion)
        for reading in readings:
            world.add(reading, reading.stamp)
        end = world.estimate(reading.stamp)
        with np.printoptions(precision=2, suppress=True):
            sigmas = np.sqrt(end.covariance.diagonal()[:3])
            print(
                name,
                "ours",
                end.pose[:3],
                "±",
                sigmas,
                "dead reckoning",
                dead_reckoning(readings),
                "its own",
                theirs,
                flush=True,
            )
            if name == "ekf_bag2":
                print(name, "by the IMU alone", inertial_end(readings))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    part, *arguments = sys.argv[1:] or ["drives"]
    {"drives": drives, "bags": bags}[part](*arguments)
