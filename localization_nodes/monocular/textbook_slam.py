"""The chapter's filter on a real drive, where points come into view and leave it."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.filter import INITIAL_INVERSE_DEPTH, InverseDepthFilter
from localization_nodes.monocular.slam import BearingSlam, Landmarks
from localization_nodes.monocular.textbook import FOCAL, TextbookFilter, recover_start_frame

_MILLIMETRES = 1000.0  # The chapter's fixed noise is in millimetres and pixels.
_MIN_POINTS = 3
# The recovery divides by a point's elevation. The chapter's lowest is 3 degrees.
_MIN_ELEVATION = math.sin(math.radians(2.0))
_MIN_FORWARD = 0.5  # The model is a pinhole that looks ahead; this is 60 degrees off its axis.


class TextbookSlam:
    """The chapter holds one set of points for good. Here a new set starts once half are gone.

    Its fixed noise yields no usable covariance. The stated one is that of `dead_reckoning`, a
    filter that is never updated, widened by the distance from its pose.
    """

    _filter: TextbookFilter
    _ids: Array
    _first: Array  # The pixels of the points when their set started.

    def __init__(self, dead_reckoning: InverseDepthFilter, lever: Array) -> None:
        self._wheels = BearingSlam(dead_reckoning, 0)
        self._camera = Pose(np.eye(3), lever)
        self._pose = self._start = Pose.identity()
        self._in_view = Bearings.from_angles(np.zeros(0, int), np.zeros(0), 1.0)
        self._turn = np.eye(3)
        self._start_set(self._in_view)

    @property
    def ids(self) -> list[int]:
        return self._in_view.ids.tolist()

    @property
    def pose(self) -> UncertainPose:
        wheels = self._wheels.pose
        offset = self._pose.local(wheels.mean)
        covariance = UncertainPose.from_parent_axes(self._pose, wheels.in_parent_axes()).covariance
        return UncertainPose(self._pose, covariance + np.outer(offset, offset))

    def expected(self) -> Array:
        return np.asarray(self._in_view.directions @ self._turn)

    def move(self, step: Pose, seconds: float) -> None:
        self._wheels.move(step, seconds)
        self._pose, self._turn = self._pose @ step, self._turn @ step.rotation
        forward, left, _ = _MILLIMETRES * (self._camera.inverse() @ step @ self._camera).translation
        self._filter.predict(forward, step.euler()[2], left)

    def observe(self, seen: Bearings, drift: float | None = None) -> tuple[int, list[int]]:
        """Gives the number of points used. The chapter rejects none."""
        self._in_view, self._turn = seen, np.eye(3)
        forward, _, up = seen.directions.T
        usable = seen.take((forward > _MIN_FORWARD) & (np.abs(up) > _MIN_ELEVATION))
        ids, slots, rows = np.intersect1d(self._ids, usable.ids, return_indices=True)
        if len(ids) < max(_MIN_POINTS, len(self._ids) / 2):
            self._start_set(usable)
            return 0, []
        self._filter.keep(slots)
        self._ids, self._first, pixels = ids, self._first[slots], _pixels(usable.take(rows))
        self._filter.update(pixels)
        points, (x, y, heading) = recover_start_frame(
            self._filter.points[:, 2], self._first, pixels, FOCAL
        )
        moved = Pose.from_euler((x / _MILLIMETRES, y / _MILLIMETRES, 0.0), 0.0, 0.0, heading)
        self._pose = self._start @ moved @ self._camera.inverse()
        self._points = self._start.apply(points / _MILLIMETRES)
        return len(ids), []

    def landmarks(self) -> Landmarks:
        count = len(self._points)
        return Landmarks(self._ids[:count], self._points, np.full((count, 3, 3), np.nan))

    def _start_set(self, seen: Bearings) -> None:
        self._ids, self._first, self._points = seen.ids, _pixels(seen), np.zeros((0, 3))
        self._start = self._pose @ self._camera
        self._filter = TextbookFilter(seen.directions * _MILLIMETRES / INITIAL_INVERSE_DEPTH, FOCAL)


def _pixels(seen: Bearings) -> Array:
    return np.asarray(FOCAL * seen.directions[:, 1:] * (-1.0, 1.0) / seen.directions[:, :1])
