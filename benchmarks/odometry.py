"""Odometry beside Open3D and OpenCV: `python -m benchmarks.odometry [DATA]`."""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import commands
from benchmarks.commands import show
from benchmarks.peers import open3d_odometry, opencv_odometry, use_one_thread
from localization_nodes.allocator import keep_freed_images
from localization_nodes.depth.capture import Capture
from localization_nodes.evaluation.comparison import compare
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.flaws import RigFlaws
from localization_nodes.simulator.rig import PIONEER, PIONEER_KINECT_2, Rig
from localization_nodes.simulator.scenarios import building_drive, corridor_loop
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.stages.depth_ingest import DepthIngest

SCALES = {"fr1_xyz": 5000, "fr3_cabinet": 5000, "kitchen_a": 1000, "kitchen_b": 1000}
_DEPTH, _COLOUR = "Ours, depth only", "Ours, with colour"
_PLANE, _HYBRID, _OPENCV = "Open3D point-to-plane", "Open3D hybrid", "OpenCV RGB-D"
_TURN = 40  # Frames that one method takes before the next, so that all meet the same load.

Row = Sequence[str]


def real_rows(
    data: Path, clock: Callable[[], float], limit: int | None
) -> tuple[list[Row], dict[str, list[float]]]:
    """The table, and each method's seconds for every frame of fr1_xyz."""
    errors, seconds = defaultdict(list), defaultdict(dict)
    for name, scale in SCALES.items():
        for method, (ate, times) in _race(data / "rgbd" / name, scale, clock, limit).items():
            errors[method].append(f"{100 * ate:.1f}")
            seconds[method][name] = times
    median = {m: np.median(np.concatenate(list(s.values()))) for m, s in seconds.items()}
    peer = {_DEPTH: _PLANE, _COLOUR: _HYBRID}
    rows: list[Row] = [("ATE in cm", *SCALES, "ms per frame", "Speed")]
    for method, ates in errors.items():
        speed = (
            f"{median[peer[method]] / median[method]:.1f}x {peer[method]}" if method in peer else ""
        )
        rows.append((method, *ates, f"{1e3 * median[method]:.1f}", speed))
    return rows, {method: times["fr1_xyz"] for method, times in seconds.items()}


def _race(
    folder: Path, scale: float, clock: Callable[[], float], limit: int | None
) -> dict[str, tuple[float, list[float]]]:
    settings = Settings()
    with open_recording(folder, RecordingSettings(depth_scale=scale)) as recording:
        captures, truth = list(islice(recording.captures(), limit)), recording.ground_truth()
    frames = list(map(DepthIngest(settings.depth).process, captures))
    depth_only, joint = StageChain(settings), StageChain(settings)
    methods = {
        _DEPTH: (
            lambda c: depth_only.process(replace(c, colour=None)).estimate.pose.mean,
            captures,
        ),
        _COLOUR: (lambda c: joint.process(c).estimate.pose.mean, captures),
        _PLANE: (open3d_odometry("PointToPlane"), frames),
        _HYBRID: (open3d_odometry("Hybrid"), frames),
        _OPENCV: (opencv_odometry(), frames),
    }
    poses, seconds = defaultdict(list), defaultdict(list)
    for first in range(0, len(frames), _TURN):
        for method, (track, inputs) in methods.items():
            for item in inputs[first : first + _TURN]:
                start = clock()
                poses[method].append((item.stamp, track(item)))
                seconds[method].append(clock() - start)
    return {m: (compare(Trajectory.from_poses(poses[m]), truth).ate, seconds[m]) for m in methods}


def simulated_rows() -> Iterable[Row]:
    yield "Simulated flawed rigs, depth only", "Distance", "Wheels' ATE", "ATE", "Steps inside 95%"

    def flawed(seed: int, rig: Rig = PIONEER, rate: float = 5.0) -> Rig:
        return rig.but(rate=rate, flaws=RigFlaws.random(seed))

    small = PIONEER.but(size=(320, 240))
    drives = {
        f"Corridor loop, 5 Hz, seed {seed}": corridor_loop(seed, flawed(seed)) for seed in (20, 21)
    }
    drives["The first, on a perfect rig"] = corridor_loop(20, PIONEER.but(rate=5.0))
    drives["Corridor loop, Kinect 2, 5 Hz"] = corridor_loop(23, flawed(23, PIONEER_KINECT_2))
    for step in (0.15, 0.5):
        drive = building_drive(Building.generate(24), 24, flawed(24, small, 0.5 / step))
        drives[f"Rooms, 320x240, {step} m a frame"] = drive
    drives["Corridor loop, four passers-by"] = building_drive(
        Building.generate(25), 25, flawed(25, small), visit_rooms=False, passers_by=4
    )
    for name, simulation in drives.items():
        yield name, *_drive(simulation)


def _drive(simulation: Simulation) -> Row:
    sensor = {"depth": {"sensor": simulation.rig.sensor.name}}
    chain = StageChain(Settings.model_validate(sensor), simulation.mount)
    estimates = [
        chain.process(Capture(frame.stamp, frame.depth, frame.camera, wheels=wheels)).estimate
        for frame, wheels, _ in simulation
    ]
    truth = simulation.ground_truth()
    found = Trajectory.from_poses((each.stamp, each.pose.mean) for each in estimates)
    result = compare(found, truth, np.array([each.motion.covariance for each in estimates]))
    return (
        f"{result.distance:.0f} m",
        f"{100 * compare(simulation.wheel_odometry(), truth).ate:.0f} cm",
        f"{100 * result.ate:.1f} cm ({result.ate / result.distance:.2%})",
        f"{result.inside_95:.1%}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
    parser.add_argument("data", nargs="?", type=Path, default=default, help="folder of recordings")
    parser.add_argument(
        "--one-thread", action="store_true", help="CPU time on one thread, for a busy machine"
    )
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument("--frames", type=int, help="only the first of each recording")
    extent.add_argument("--commands", action="store_true", help="also time `localize run`")
    parser.add_argument("--simulated", action="store_true", help="also score simulated drives")
    arguments = parser.parse_args()
    keep_freed_images()  # As the commands and nodes do. It serves the peers too.
    if arguments.one_thread:
        use_one_thread()
    clock = time.process_time if arguments.one_thread else time.perf_counter
    rows, seconds = real_rows(arguments.data, clock, arguments.frames)
    show(rows)
    if arguments.commands:
        show(commands.rows(arguments.data, sum(seconds[_HYBRID])))
    if arguments.simulated:
        show(simulated_rows())


if __name__ == "__main__":
    main()
