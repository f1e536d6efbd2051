"""Outlier rejection, odometry and adjustment: `python -m benchmarks.tie_points [DATA]`."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from timeit import repeat

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.formats.matches import MAX_MATCHES, read_matches, write_matches
from localization_nodes.geometry.camera import Camera
from localization_nodes.offline.tie_points import judge_files
from localization_nodes.recordings.open import open_recording
from localization_nodes.robust.estimate import METHODS
from localization_nodes.robust.model import Fit
from localization_nodes.robust.models.choice import fit_two_view
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.rig import GROUND_KINECT_2
from localization_nodes.simulator.scenarios import ground_lap
from localization_nodes.stages.depth_ingest import DepthIngest
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.adjustment.adjust import adjust
from localization_nodes.tiepoints.extraction import extract_image
from localization_nodes.tiepoints.selection import select_frames

Rows = Iterator[tuple[str, ...]]
_PEER = "OpenCV MAGSAC, 2 px"
_SEEDS = range(3)
_PRIOR_NOISE = 2.0


def rejection_rows(data: Path) -> Rows:
    """CPU time on one thread. The methods take turns, so that all meet the same load."""
    judges: dict[str, Callable[[Array, Array], Array]] = {
        _PEER: _magsac,
        **{f"`{method}`": partial(_ours, method) for method in METHODS},
    }
    results: dict[str, list[tuple[float, float, bool]]] = {name: [] for name in judges}
    for path in sorted((data / "tiepoints" / "adelaidermf").glob("*.csv")):
        views, true = read_matches(path), np.loadtxt(path.with_suffix(".labels")) > 0
        for name, judge in judges.items():
            seconds = []
            for _ in range(3):
                start = time.thread_time()
                kept = judge(*views)
                seconds.append(time.thread_time() - start)
            score = 2 * np.sum(kept & true) / (kept.sum() + true.sum())
            results[name].append((score, min(seconds), true.mean() > 0.5))
    yield "Method", "Mean F1", "F1 where most matches are true", "Time over MAGSAC's"
    for name, rows in results.items():
        scores, times, is_easy = np.array(rows).T
        ratio = times.sum() / sum(row[1] for row in results[_PEER])
        yield name, f"{scores.mean():.3f}", f"{scores[is_easy > 0].mean():.3f}", f"{ratio:.1f}"


def growth_rows() -> Rows:
    """Synthetic matches, half of them false, up to the most that a table may hold."""
    yield "Matches", "CPU ms to judge", "CPU ms of the whole command"
    random, camera = np.random.default_rng(0), Camera(640, 480, 500.0, 500.0, 320.0, 240.0)
    for count in (MAX_MATCHES // 1000, MAX_MATCHES // 100, MAX_MATCHES // 10, MAX_MATCHES):
        points = random.uniform((-2, -1.5, 4), (2, 1.5, 9), (count, 3))
        first, second = (random.normal(camera.project(points + x), 0.5) for x in (0.0, 0.3))
        second[::2] = random.permutation(second[::2])
        with tempfile.TemporaryDirectory() as name:
            table = Path(name, "matches.csv")
            write_matches(table, first.round(3), second.round(3))
            jobs = (
                partial(fit_two_view, "fundamental", first, second),
                partial(
                    judge_files, [table], "fundamental", None, Settings().tie_points, Path(name)
                ),
            )
            seconds = [
                min(repeat(job, timer=time.process_time, repeat=2, number=1)) for job in jobs
            ]
        yield str(count), *(f"{1e3 * each:.0f}" for each in seconds)


def _magsac(first: Array, second: Array) -> Array:
    return np.asarray(cv2.findFundamentalMat(first, second, cv2.USAC_MAGSAC, 2.0)[1].ravel() > 0)


def _ours(method: str, first: Array, second: Array) -> Array:
    fit = fit_two_view("fundamental", first, second, method=method).fit
    return fit.inliers if isinstance(fit, Fit) else np.zeros(len(first), bool)


def speed_rows(data: Path) -> Rows:
    from benchmarks.peers import open3d_odometry

    settings = Settings()
    with open_recording(data / "rgbd" / "fr1_xyz", settings.recording) as recording:
        frames = list(map(DepthIngest(settings.depth).process, islice(recording.captures(), 60)))
    stage = TiePoints(settings.tie_points)
    sift = TiePoints(settings.tie_points.model_copy(update={"detector": "sift"}))
    methods = {
        "Open3D hybrid odometry": open3d_odometry("Hybrid"),
        "Features": stage.features,
        "Features and odometry": stage.process,
        "The same with SIFT": sift.process,
    }
    times = np.zeros((len(frames), len(methods)))
    for row, frame in enumerate(frames):
        for column, method in enumerate(methods.values()):
            start = time.process_time()
            method(frame)
            times[row, column] = time.process_time() - start
    yield "One 640x480 frame", "CPU ms", "Speed over Open3D's"
    medians = np.median(times, axis=0)
    for name, median in zip(methods, medians, strict=True):
        yield name, f"{1e3 * median:.1f}", f"{medians[0] / median:.1f}"


def lap_rows() -> Rows:
    """Metres off at the end of the simulated 40 m lap; RMS for the adjustment."""
    settings = Settings().tie_points
    yield "Seed", "Wheels", "RGB-D", "Plain camera and wheels", "Priors", "Adjusted"
    for seed in _SEEDS:
        lap = ground_lap(seed, GROUND_KINECT_2.but(rate=3.0))
        deep, plain, frames = TiePoints(settings, lap.mount), TiePoints(settings, lap.mount), []
        for frame, wheels, _ in lap:
            features = extract_image(np.asarray(frame.colour), frame.camera, settings)
            results = deep.process(frame), plain.track(frame.stamp, features, wheels)
            frames.append((frame.stamp, features))
        first, last = lap[0], lap[-1]
        ends = [first.wheels.pose.inverse() @ last.wheels.pose]
        ends += [result.odometry.pose.mean for result in results]
        errors = [((first.truth @ end).inverse() @ last.truth).distance for end in ends]

        stamps, images = zip(*select_frames(frames), strict=True)
        truth = np.array([(lap.truth_at(stamp) @ lap.mount).translation for stamp in stamps])
        priors = np.random.default_rng(seed).normal(truth, _PRIOR_NOISE)
        adjusted = priors.copy()
        deviations = np.full(truth.shape, _PRIOR_NOISE)
        for image, pose in adjust(images, priors, deviations, settings).poses.items():
            adjusted[image] = pose.mean.translation
        errors += [np.sqrt(3 * np.mean((each - truth) ** 2)) for each in (priors, adjusted)]
        yield str(seed), *(f"{error:.2f}" for error in errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
    parser.add_argument("data", nargs="?", type=Path, default=default, help="folder of recordings")
    data = parser.parse_args().data
    cv2.setNumThreads(1)
    for table in (rejection_rows(data), growth_rows(), speed_rows(data), lap_rows()):
        header, *rows = table
        for row in (header, ("---",) * len(header), *rows):
            print("|", " | ".join(row), "|")
        print(flush=True)


if __name__ == "__main__":
    main()
