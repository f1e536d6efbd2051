"""The chapter's runs, real bearings and simulated corridors: `python -m benchmarks.monocular`."""

import argparse
import math
import os
import tempfile
from pathlib import Path

import numpy as np

from localization_nodes.evaluation.comparison import compare
from localization_nodes.formats.bearing_files import read_mrclam
from localization_nodes.formats.tum import read_covariances, read_trajectory
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.dead_reckoning import dead_reckon, level_trajectory
from localization_nodes.monocular.textbook import TextbookFilter, recover_start_frame
from localization_nodes.offline.monocular import run_monocular
from localization_nodes.offline.motion_sources import rate_motion
from localization_nodes.settings.monocular import MonocularSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop
from localization_nodes.simulator.shuttle import FIRST_GUESSES, FOCAL, POINTS, RATE, shuttle
from localization_nodes.stages.monocular_ekf import MonocularEkf

_SETTINGS = Settings()


def textbook_run(seconds, seed=0, weaving=False):
    """The recovered points, and the error of the recovered pose, in millimetres and radians."""
    first, *steps = shuttle(seconds, seed, weaving)
    ekf = TextbookFilter(FIRST_GUESSES, FOCAL)
    for step in steps:
        ekf.predict(step.distance, step.turn)
        ekf.update(step.pixels)
    points, pose = recover_start_frame(ekf.points[:, 2], first.pixels, steps[-1].pixels, FOCAL)
    return points, pose - steps[-1].truth


def stage_run(seconds, seed=0, weaving=False, settings=_SETTINGS.monocular):
    """The points in millimetres, as the stage finds them."""
    stage = MonocularEkf(settings, _SETTINGS.registration.wheels, BODY_FROM_OPTICAL)
    camera, wheels = Camera(640, 480, FOCAL, FOCAL, 0.0, 0.0), Pose.identity()
    for tick, step in enumerate(shuttle(seconds, seed, weaving)):
        wheels = wheels @ Pose.from_euler((step.distance / 1000, 0, 0), 0, 0, step.turn)
        stage.move(WheelReading(tick / RATE, wheels))
        pixels, noise = step.pixels * (1, -1), _SETTINGS.monocular.pixel_deviation
        seen = Bearings.from_pixels(np.arange(3), pixels, camera, BODY_FROM_OPTICAL.rotation, noise)
        estimate = stage.observe(seen)
    return 1000 * estimate.landmarks.positions


def _truth_and_wheels(folder):
    truth = level_trajectory(*np.loadtxt(next(folder.glob("Robot*_Groundtruth.dat"))).T)
    motion = rate_motion(read_mrclam(folder)[1], _SETTINGS.recording)
    return truth, dead_reckon(motion.stamps, motion.turned, motion.travelled)


def commanded_variance_factor(folder, seconds=4.0):
    """The variance along the way over the settings', in stretches of the drive's first third."""
    truth, wheels = _truth_and_wheels(folder)
    noise, (first, last) = _SETTINGS.registration.wheels, read_mrclam(folder)[0].stamps[[0, -1]]
    squares = rolled = 0.0
    for start in np.arange(first + seconds, first + (last - first) / 3, seconds):
        driven, commanded = (
            each.at(start, np.inf).inverse() @ each.at(start + seconds, np.inf)
            for each in (truth, wheels)
        )
        squares += commanded.local(driven)[0] ** 2
        rolled += commanded.distance + noise.track * commanded.angle / 2
    return squares / rolled / noise.position_variance_per_metre


def is_inside(pose, truth):
    """Whether the 95% region of position and heading holds the true ones."""
    error, level = pose.mean.local(truth)[[0, 1, 5]], np.ix_((0, 1, 5), (0, 1, 5))
    return error @ np.linalg.solve(pose.covariance[level] + 1e-9 * np.eye(3), error) < 7.81


def bearing_errors(folder):
    """The ATE of the filter and of dead reckoning, and the share of poses inside their 95% region
    after the first third."""
    with tempfile.TemporaryDirectory() as output:
        run_monocular(folder, None, None, _SETTINGS, Path(output))
        track = read_trajectory(Path(output, "trajectory.tum"))
        covariances = read_covariances(Path(output, "pose_covariance.txt"))[1]
    truth, wheels = _truth_and_wheels(folder)
    wheels = Trajectory.from_poses((stamp, wheels.at(stamp, np.inf)) for stamp in track.stamps)
    back = truth.at(track.stamps[0], np.inf).inverse()
    inside = [
        is_inside(UncertainPose(pose, covariance), back @ truth.at(stamp, np.inf))
        for (stamp, pose), covariance in list(zip(track, covariances, strict=True))[
            len(track) // 3 :
        ]
    ]
    return compare(track, truth).ate, compare(wheels, truth).ate, float(np.mean(inside))


def corridor_errors(seed, duration=None, settings=_SETTINGS.monocular):
    """The ATE of the filter and of the wheels, and the share of poses inside their 95% region."""
    rig = PIONEER.but(size=(320, 240), rate=5.0, colour=True)
    simulation = corridor_loop(seed, rig, Pace(duration=duration))
    stage = MonocularEkf(settings, _SETTINGS.registration.wheels, simulation.mount)
    poses, inside = [], []
    start = simulation.truth_at(simulation.stamp(0))
    start = Pose.from_euler((*start.translation[:2], 0.0), 0.0, 0.0, start.euler()[2])
    for frame, wheels, truth in simulation:
        stage.move(wheels)
        pose = stage.see(frame.colour, frame.camera).pose
        poses.append((frame.stamp, pose.mean))
        inside.append(is_inside(pose, start.inverse() @ truth))
    truth = simulation.ground_truth()
    tracks = Trajectory.from_poses(poses), simulation.wheel_odometry()
    return *(compare(track, truth).ate for track in tracks), float(np.mean(inside))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
    parser.add_argument("data", type=Path, nargs="?", default=Path(default))
    data = parser.parse_args().data
    for seconds, weaving in ((400, False), (800, False), (400, True)):
        points, error = textbook_run(seconds, weaving=weaving)
        print(
            f"Textbook, {seconds} s{', weaving' * weaving}: forward {points[:, 0].round(1)} mm, "
            f"pose {math.hypot(*error[:2]):.1f} mm and {abs(math.degrees(error[2])):.2f} deg off"
        )
    for weaving in (False, True):
        worst = [
            np.linalg.norm(stage_run(100, s, weaving) - POINTS, axis=1).max() for s in range(10)
        ]
        print(
            f"Default, 100 s{', weaving' * weaving}, the worst point of each of 10 seeds: median "
            f"{np.median(worst):.1f} mm, largest {max(worst):.1f} mm"
        )
    text = "ATE {:.2f} m, wheels {:.2f} m; {:.0%} inside the 95% region"
    print("MRCLAM:", text.format(*bearing_errors(data / "bearings")))
    print(f"Its speeds vary {commanded_variance_factor(data / 'bearings'):.1f} times the settings")
    for seed in range(5, 8):
        for name in ("inverse_depth", "textbook"):
            errors = corridor_errors(seed, settings=MonocularSettings(filter=name))
            print(f"Corridor loop {seed}, {name}:", text.format(*errors))
