"""The recent keyframes that odometry registers against."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.registration.icp.overlap import directed_overlap
from localization_nodes.registration.surface.view import PlacedView, View

_MAX_KEYFRAMES = 24
_COVISIBILITY_CANDIDATES = 5
_MAX_COVISIBLE = 3
_METRES_PER_RADIAN = 1.5  # A turn changes the view about as much as this shift does.
_KEYFRAME_DISTANCE = 0.3
_KEYFRAME_OVERLAP = 0.6
_MIN_COVISIBLE_OVERLAP = 0.25


def view_distance(a: Pose, b: Pose) -> float:
    step = a.inverse() @ b
    return math.hypot(step.distance, _METRES_PER_RADIAN * step.angle)


@dataclass(frozen=True, eq=False)
class Keyframe(PlacedView):
    """A placed view, and the covariance of all the drift up to it."""

    drift: Array


class LocalModel:
    """A bounded set of keyframes; the least recently used is evicted."""

    def __init__(self) -> None:
        self._keyframes: list[Keyframe] = []

    def __bool__(self) -> bool:
        return bool(self._keyframes)

    def add(self, keyframe: Keyframe) -> None:
        self._keyframes = [*self._keyframes[1 - _MAX_KEYFRAMES :], keyframe]

    def replace_views(self, change: Callable[[View], View]) -> None:
        self._keyframes = [replace(each, view=change(each.view)) for each in self._keyframes]

    def nearest(self, pose: Pose, count: int) -> list[Keyframe]:
        positions = np.array([each.pose.translation for each in self._keyframes]).reshape(-1, 3)
        rotations = np.array([each.pose.rotation for each in self._keyframes]).reshape(-1, 3, 3)
        # Half the squared difference of two rotation matrices is about their angle, squared.
        turns = 0.5 * ((rotations - pose.rotation) ** 2).sum(axis=(1, 2))
        shifts = ((positions - pose.translation) ** 2).sum(axis=1)
        distances = shifts + _METRES_PER_RADIAN**2 * turns
        return [self._keyframes[k] for k in np.argsort(distances, kind="stable")[:count]]

    def covisible(self, scene: View, pose: Pose, found_in: Keyframe) -> tuple[list[Keyframe], bool]:
        """The keyframes to refine against, and whether the scene is new enough to become one."""
        nearby = [
            found_in,
            *(k for k in self.nearest(pose, _COVISIBILITY_CANDIDATES) if k is not found_in),
        ]
        shared = [
            directed_overlap(scene, each.view, each.pose.inverse() @ pose).shared for each in nearby
        ]
        others = [
            k for k in np.argsort(np.negative(shared)) if k and shared[k] > _MIN_COVISIBLE_OVERLAP
        ]
        covisible = [nearby[k] for k in (0, *others)][:_MAX_COVISIBLE]
        self._keyframes.sort(key=lambda each: each in covisible)
        is_covered = any(
            share > _KEYFRAME_OVERLAP and view_distance(each.pose, pose) < _KEYFRAME_DISTANCE
            for each, share in zip(nearby, shared, strict=True)
        )
        return covisible, not is_covered
