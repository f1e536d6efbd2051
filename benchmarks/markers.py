"""Marker pose on the rendered bench and real photos: `python -m benchmarks.markers [DATA]`."""

import argparse
import math
import os
import time
from pathlib import Path

import cv2
import numpy as np

from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.yaml_file import read_yaml
from localization_nodes.geometry.pose import Pose
from localization_nodes.markers.patterns import dictionary
from localization_nodes.markers.target import CHESSBOARD, HOLES, Board, Target
from localization_nodes.offline.pictures import read_grey
from localization_nodes.settings.markers import MarkerSettings
from localization_nodes.simulator.bench import BENCH_CAMERA, bench_pose, bench_target, bench_views
from localization_nodes.stages.marker_pose import MarkerPose

_ARUCO = "4x4_50"
_INSIDE_95 = 12.59  # Chi-squared with six degrees of freedom.


def speed(width: int) -> None:
    """Each family on its own target, beside OpenCV on the ArUco one, image by image."""
    camera = BENCH_CAMERA.resized(width, round(width * BENCH_CAMERA.height / BENCH_CAMERA.width))
    targets = {family: bench_target(family) for family in (HOLES, _ARUCO)}
    stages = {
        (family, tracked): MarkerPose(MarkerSettings(track_region=tracked), target)
        for family, target in targets.items()
        for tracked in (False, True)
    }
    peer, times = (
        cv2.aruco.ArucoDetector(dictionary(_ARUCO)),
        {key: [] for key in (*stages, "peer")},
    )
    yaws, distances = range(0, 91, 2), [1.4 if width < 1500 else 2.0]
    for views in zip(
        *(bench_views(t, camera, yaws, distances) for t in targets.values()), strict=True
    ):
        images = {family: view[0] for family, view in zip(targets, views, strict=True)}
        for key, stage in stages.items():
            start = time.process_time()
            stage.process(images[key[0]], camera)
            times[key].append(time.process_time() - start)
        start = time.process_time()
        quads, ids, _ = peer.detectMarkers(images[_ARUCO])
        points = np.vstack([targets[_ARUCO].by_id[number].corners for number in ids.ravel()])
        cv2.solvePnP(points, np.reshape(quads, (-1, 2)), camera.matrix, None)
        times["peer"].append(time.process_time() - start)
    opencv = np.median(times.pop("peer"))
    print(
        f"{camera.width}x{camera.height}: OpenCV's ArUco and solvePnP take {1000 * opencv:.1f} ms"
    )
    for (family, tracked), each in times.items():
        print(f"  {family}, {'tracked' if tracked else 'whole'}: {np.median(each) / opencv:.2f}x")


def honesty() -> None:
    target, inside = bench_target(), []
    stage = MarkerPose(MarkerSettings(), target)
    for image, yaw, distance in bench_views(target, yaws=range(0, 91, 5), distances=(1.4, 2, 2.55)):
        estimate = stage.process(image, BENCH_CAMERA)
        inside.append(estimate.target.mahalanobis_squared(bench_pose(target, yaw, distance)))
    print(
        f"Inside the 95% ellipsoid: {np.mean(np.array(inside) < _INSIDE_95):.0%} of {len(inside)}"
    )


def photographs(folder: Path) -> None:
    published = folder / "opencv_chessboard" / "left_intrinsics.yml"
    camera, settings = read_camera(published), MarkerSettings(track_region=False)
    target = Target(CHESSBOARD, board=Board(9, 6, 0.025))
    poses = np.reshape(read_yaml(published)["extrinsic_parameters"]["data"], (-1, 6))
    errors = read_yaml(published)["per_view_reprojection_errors"]["data"]
    files = sorted(published.parent.glob("left*.jpg"))
    for file, vector, theirs in zip(files, poses, errors, strict=True):
        estimate = MarkerPose(settings, target).process(read_grey(file), camera)
        offset = Pose.from_vector(np.roll(vector, 3)).inverse() @ estimate.target.mean
        print(
            f"{file.name}: {1000 * offset.distance:.2f} mm and {math.degrees(offset.angle):.2f} "
            f"deg from the published pose; {estimate.fit.error:.2f} px against its {theirs:.2f}"
        )
    camera = read_camera(folder / "aruco" / "tutorial_camera_charuco.yml")
    stage = MarkerPose(settings, Target("6x6_250", board=Board(4, 6, 0.04, 0.02)))
    for file in sorted([*folder.glob("aruco/ch*.jpg"), *folder.glob("aruco/img*.jpg")]):
        fit = stage.process(read_grey(file), camera).fit
        print(f"{file.name}: {fit.inliers} ChArUco corners, {fit.error:.2f} px")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
    parser.add_argument("data", type=Path, nargs="?", default=Path(default))
    data = parser.parse_args().data
    cv2.setNumThreads(1)
    speed(BENCH_CAMERA.width)
    speed(1020)
    honesty()
    photographs(data / "calibration")
