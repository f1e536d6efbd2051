"""Finds the parts of the robot that its camera sees, and leaves them out.

They keep their depth while the camera moves. So do a floor and a corridor's walls, but only the
robot's parts then come to lie in what an earlier view saw as free space.
"""

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.health.finding import Finding
from localization_nodes.registration.local_model import view_distance
from localization_nodes.registration.surface.view import PlacedView, View

_MAX_BODY_DEPTH = 2.0
_STRIDE_METRES = 0.2
_SAME_DEPTH_SIGMAS, _VIBRATION_METRES = 3.0, 0.005
_MIN_RELATIVE_JUMP = 0.05
_FREE_SPACE_MARGIN = 0.1  # Of the depth: room for a pose that is a few degrees off.
_MIN_STRIDES = 3  # Nothing else keeps its depth, to millimetres, for so long.
_MIN_VIOLATING_CELLS, _MIN_VIOLATING_SHARE = 12, 0.03
_NEIGHBOURS, _SURROUNDINGS = np.ones((3, 3), np.uint8), np.ones((5, 5), np.uint8)


class BodyMask:
    """`observe` views as they come, and `apply` the mask to them."""

    def __init__(self) -> None:
        self._anchor: PlacedView | None = None
        # For each cell, the strides in a row with unchanged depth, and those in free space.
        self._unchanged: Array = np.zeros((0, 0), np.int64)
        self._violations: Array = self._unchanged
        self._body: Array = np.zeros((0, 0), np.float32)
        self._nearest: Array = self._body
        self._farthest: Array = self._body
        self.finding: Finding | None = None

    def apply(self, view: View) -> View:
        """Only readings at the body's depth go, so a part that has moved away hides nothing."""
        if self.finding is None or view.depth.shape != self._body.shape:
            return view
        return view.without((view.depth > self._nearest) & (view.depth < self._farthest))

    def cleared(self, depth: Array) -> Array:
        """Likewise for a depth image at full size."""
        if self.finding is None:
            return depth
        nearest, farthest = (
            cv2.resize(limit, depth.shape[::-1], interpolation=cv2.INTER_NEAREST)
            for limit in (self._nearest, self._farthest)
        )
        return np.where((depth > nearest) & (depth < farthest), np.float32(0.0), depth)

    def forget_views(self) -> None:
        """The next view has nothing to do with the last. The mask stays."""
        self._anchor = None

    def observe(self, view: View, pose: Pose | None) -> bool:
        """`pose` is the optical frame's, if it was measured. True if the mask has grown."""
        anchor = self._anchor
        if view.depth.shape != self._body.shape:
            self._body, self.finding, anchor = np.zeros_like(view.depth), None, None
            self._unchanged = self._violations = np.zeros(view.depth.shape, np.int64)
        if anchor and pose and view_distance(anchor.pose, pose) < _STRIDE_METRES:
            return False
        self._anchor = PlacedView(view, pose) if pose else None
        if not (anchor and pose):
            return False
        depth, before = view.depth, anchor.view.depth
        is_unchanged = (np.abs(depth - before) < _tolerance(view, depth)) & (depth > 0)
        is_unchanged &= depth < _MAX_BODY_DEPTH
        motion = anchor.pose.inverse() @ pose
        violates = _in_free_space(view, is_unchanged, anchor.view, motion)
        violates |= _in_free_space(anchor.view, is_unchanged, view, motion.inverse())
        self._unchanged = (self._unchanged + 1) * is_unchanged
        self._violations = (self._violations + violates) * is_unchanged
        return self._grow(view)

    def _grow(self, view: View) -> bool:
        seeds = self._violations >= _MIN_STRIDES
        if np.count_nonzero(seeds) < _MIN_VIOLATING_CELLS:
            return False
        depth = view.depth
        is_behind_edge = depth > (1.0 + _MIN_RELATIVE_JUMP) * _nearest(depth, _NEIGHBOURS)
        steady = (self._unchanged >= _MIN_STRIDES) & ~is_behind_edge
        count, parts = cv2.connectedComponents(steady.view(np.uint8), connectivity=4)
        sizes = np.bincount(parts.ravel(), minlength=count)
        violating = np.bincount(parts[seeds], minlength=count)
        is_body = violating >= np.maximum(_MIN_VIOLATING_CELLS, _MIN_VIOLATING_SHARE * sizes)
        found = is_body[parts] & steady
        if np.count_nonzero(found & (depth >= self._farthest_or_zero())) < _MIN_VIOLATING_CELLS:
            return False
        self._body = body = np.where(found, depth, self._body)
        nearest, farthest = _nearest(body, _SURROUNDINGS), cv2.dilate(body, _SURROUNDINGS)
        margin = _tolerance(view, farthest) + _MIN_RELATIVE_JUMP * farthest
        self._nearest, self._farthest = nearest - margin, (farthest + margin) * (farthest > 0)
        self.finding = Finding(
            ("the robot's own body",),
            "in view",
            f"{np.mean(body > 0):.0%} of the depth image, at {np.median(body[body > 0]):.2f} m, "
            "moves with the camera and is left out; a mount that looks past it would see more",
        )
        return True

    def _farthest_or_zero(self) -> Array | float:
        return self._farthest if self.finding else 0.0


def _tolerance(view: View, depth: Array) -> Array:
    return _SAME_DEPTH_SIGMAS * view.sensor.deviation(depth) + _VIBRATION_METRES


def _nearest(depth: Array, window: Array) -> Array:
    """The least reading around each cell."""
    return cv2.erode(np.where(depth > 0, depth, np.float32(1e6)), window)


def _in_free_space(scene: View, cells: Array, model: View, model_from_scene: Pose) -> Array:
    """A mask of those of the scene's `cells` that the model saw straight through."""
    rows, columns = np.nonzero(cells)
    camera, depths = scene.camera, scene.depth[rows, columns]
    points = model_from_scene.apply(camera.rays(np.column_stack((columns, rows))) * depths[:, None])
    points[:, 2] = np.maximum(points[:, 2], 1e-3)
    u, v = np.rint(model.camera.project(points)).astype(np.int64).T
    inside = (u >= 0) & (u < camera.width) & (v >= 0) & (v < camera.height)
    seen = cv2.erode(model.depth, _NEIGHBOURS)[v[inside], u[inside]]
    mask = np.zeros_like(cells)
    mask[rows[inside], columns[inside]] = points[inside, 2] < (1.0 - _FREE_SPACE_MARGIN) * seen
    return mask
