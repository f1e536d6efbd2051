"""Plane segmentation beside `cv2.findPlanes`: `python -m benchmarks.segmentation [DATA]`."""

import argparse
import itertools
import os
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from benchmarks.commands import show
from localization_nodes.allocator import keep_freed_images
from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.depth_file import read_depth
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.stages.depth_ingest import DepthIngest
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

HEADER = ("Segmentation", "ICL mean IoU", "ms per frame", "Speed over OpenCV")
_SCALES = {"fr1_xyz": 5000, "fr3_cabinet": 5000, "kitchen_a": 1000, "kitchen_b": 1000}
_PEER = "cv2.findPlanes"

Labeller = Callable[[DepthFrame], Array]


def mean_iou(truth: Array, labels: Array) -> float:
    """Over the connected patches of `truth` of 1% of the image or more, each with its best match.

    Label 0 is no plane on both sides.
    """
    sizes = np.bincount(labels.ravel())
    scores = []
    for plane in np.unique(truth[truth > 0]):
        count, patches = cv2.connectedComponents((truth == plane).astype(np.uint8))
        for patch in range(1, count):
            shared = np.bincount(labels[patches == patch], minlength=len(sizes))
            if shared.sum() >= 0.01 * truth.size:
                scores.append((shared / (shared.sum() + sizes - shared))[1:].max(initial=0.0))
    return float(np.mean(scores))


def labelled_frame(data: Path) -> tuple[DepthFrame, Array]:
    folder = data / "rgbd" / "icl_plane_labels"
    depth, camera = read_depth(folder / "depth.png", 5000), read_camera(folder / "camera.yaml")
    truth = cv2.imread(str(folder / "labels.png"), cv2.IMREAD_UNCHANGED)
    return DepthFrame(0.0, depth, camera), truth


def rows(data: Path) -> list[tuple[str, str, str, str]]:
    """One row under `HEADER` per method. `data` is the folder that holds `rgbd`."""
    methods: dict[str, Labeller] = {"grid": _ours("grid"), "delaunay": _ours("delaunay")}
    if hasattr(cv2, "findPlanes"):
        methods[_PEER] = _opencv
    frame, truth = labelled_frame(data)
    scores = {name: mean_iou(truth, label(frame)) for name, label in methods.items()}
    times = _median_times(methods, _real_frames(data))
    return [
        (
            name,
            f"{scores[name]:.3f}",
            f"{1e3 * times[name]:.1f}",
            f"{times[_PEER] / times[name]:.2f}x" if _PEER in times else "needs OpenCV 5",
        )
        for name in methods
    ]


def _ours(method: str) -> Labeller:
    stage = PlaneSegmentation(PlaneSettings.model_validate({"method": method}))
    return lambda frame: stage.process(frame).labels


def _opencv(frame: DepthFrame) -> Array:
    points = cv2.depthTo3d(frame.depth, frame.camera.matrix.astype(np.float32))
    mask, _ = cv2.findPlanes(points, np.empty(0), block_size=40)
    return mask + np.uint8(1)  # Its 255 for no plane becomes 0.


def _real_frames(data: Path) -> list[DepthFrame]:
    frames, settings = [], DepthSettings(depth_only=True)
    for name, scale in _SCALES.items():
        folder, ingest = data / "rgbd" / name, DepthIngest(settings)
        with open_recording(folder, RecordingSettings(depth_scale=scale), None, settings) as source:
            frames += map(ingest.process, itertools.islice(source.captures(), 0, 50, 5))
    return frames


def _median_times(methods: dict[str, Labeller], frames: list[DepthFrame]) -> dict[str, float]:
    """CPU seconds on one thread. The methods take turns, so that all meet the same load."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    times: dict[str, list[float]] = {name: [] for name in methods}
    for turn in range(5):
        for name, label in methods.items():
            for frame in frames[turn::40] if name == "delaunay" else frames:
                start = time.thread_time()
                label(frame)
                times[name].append(time.thread_time() - start)
    cv2.setNumThreads(threads)
    return {name: float(np.median(seconds)) for name, seconds in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
    parser.add_argument("data", nargs="?", type=Path, default=default, help="folder of recordings")
    keep_freed_images()  # As the commands and nodes do. It serves the peer too.
    show([HEADER, *rows(parser.parse_args().data)])


if __name__ == "__main__":
    main()
