"""A rendered copy of the marker bench of Bottaro (2015): a turntable on a rail."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.markers.target import HOLES, Marker, Target
from localization_nodes.simulator.target_camera import Exposure, TargetCamera

BENCH_CAMERA = Camera(2040, 1086, 10.4 / 5.5e-3, 10.4 / 5.5e-3, 1019.5, 542.5)
YAWS = tuple(range(0, 91, 2))
DISTANCES = tuple(centimetres / 100 for centimetres in range(140, 256, 5))
_UPRIGHT = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
# As on a real bench, the camera is not quite on the rail's line.
_SIDEWAYS, _ABOVE = 0.011, -0.023


def bench_target(family: str = HOLES) -> Target:
    """Two panels at right angles, each with four 80 mm markers on a 271 by 156 mm rectangle."""
    places = [(along, up) for up in (0.078, -0.078) for along in (0.07, 0.341)]
    poses = [Pose.from_euler((along, 0, up), math.pi / 2, 0, 0) for along, up in places]
    poses += [Pose.from_euler((0, along, up), math.pi / 2, 0, -math.pi / 2) for along, up in places]
    return Target(family, tuple(Marker(i, 0.08, pose) for i, pose in enumerate(poses, start=1)))


def bench_pose(target: Target, yaw: float, distance: float) -> Pose:
    """optical_from_target. At a yaw of 0 degrees, the first marker faces the camera."""
    stand = (
        np.diag([1.0, -1.0, -1.0]) @ target.markers[0].pose.rotation.T
        if target.markers
        else np.eye(3)
    )
    turn = _UPRIGHT @ Pose.from_euler((0, 0, 0), 0, 0, math.radians(yaw)).rotation @ _UPRIGHT.T
    return Pose(turn @ stand, np.array([_SIDEWAYS, _ABOVE, distance]))


def bench_views(
    target: Target,
    camera: Camera = BENCH_CAMERA,
    yaws: Sequence[float] = YAWS,
    distances: Sequence[float] = DISTANCES,
    exposure: Exposure | None = None,
) -> Iterator[tuple[Array, float, float]]:
    """Each grey image, with its yaw and distance."""
    photographer, random = TargetCamera(target, camera, exposure), np.random.default_rng(0)
    for distance in distances:
        for yaw in yaws:
            yield photographer.photograph(bench_pose(target, yaw, distance), random), yaw, distance
