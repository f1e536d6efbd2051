"""What consecutive views show of the depth's noise: the sensor's own, and cells that flicker."""

import math
from dataclasses import replace

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.depth.learnt_noise import NoiseLearner
from localization_nodes.geometry.pose import Pose
from localization_nodes.registration.surface.surfels import DEVIATION
from localization_nodes.registration.surface.temporal import depth_residuals, warp
from localization_nodes.registration.surface.view import View

_OUTLIER_SIGMAS = 3.0
# The chance that a cell's depth does not repeat, if it is steady and if it flickers.
_STEADY_OUTLIERS, _FLICKERING_OUTLIERS = 0.05, 0.5
_OUTLIER_LOG_ODDS = math.log(_FLICKERING_OUTLIERS / _STEADY_OUTLIERS)
_INLIER_LOG_ODDS = math.log((1.0 - _FLICKERING_OUTLIERS) / (1.0 - _STEADY_OUTLIERS))
_PRIOR_LOG_ODDS, _MAX_LOG_ODDS = math.log(0.02), 8.0
_VARIANCE_GAIN = 0.3
_MAX_RELATIVE_FLICKER = 0.1
_POSE_ERROR_SHARE = 0.02  # Of a step's length: what distortion leaves between two views.
_FIRST_FRAMES, _LEARNING_PERIOD = 5, 5
_SAMPLE_STRIDE = 3


class DepthNoise:
    """For each frame call `with_sensor` and `with_flicker`, register the view, and `learn`."""

    def __init__(self) -> None:
        self._learner: NoiseLearner | None = None
        self._last: View | None = None
        self._count = 0
        # On the last view's grid: the log odds that a cell flickers, and its variance if so.
        self._log_odds: Array | None = None
        self._variances: Array = np.zeros((0, 0), np.float32)

    def with_sensor(self, frame: DepthFrame) -> DepthFrame:
        if self._learner is None or self._learner.profile != frame.sensor:
            self._learner = NoiseLearner(frame.sensor)
        return replace(frame, sensor=self._learner.sensor)

    def with_flicker(self, view: View, expected: Pose) -> View:
        """`expected` is the motion since the last view."""
        if self._log_odds is None or self._log_odds.shape != view.depth.shape:
            return view
        variances = self._variances * (self._log_odds > 0.0)
        if not variances.any():
            return view
        warped = warp(variances, view.depth, view.intrinsics, expected.matrix(), 0.0)
        flicker = np.minimum(np.sqrt(warped), _MAX_RELATIVE_FLICKER * view.depth)
        edges, has_edge = view.edges.copy(), view.edge_index >= 0
        rows = view.edge_index[has_edge]
        edges[rows, DEVIATION] = np.hypot(edges[rows, DEVIATION], flicker[has_edge])
        return replace(view, flicker=flicker, edges=edges)

    def learn(self, view: View, motion: Pose | None) -> None:
        """`motion` since the last view is None unless both were registered."""
        last, self._last = self._last, view
        if not (last and motion and self._learner and last.depth.shape == view.depth.shape):
            self._log_odds = None
            return
        pose = motion.matrix()
        residuals, is_smooth = depth_residuals(view.depth, last.depth, view.intrinsics, pose)
        self._count += 1
        if self._count <= _FIRST_FRAMES or self._count % _LEARNING_PERIOD == 0:
            some = np.s_[::_SAMPLE_STRIDE, ::_SAMPLE_STRIDE]
            usable = is_smooth[some]
            self._learner.add(view.depth[some][usable], residuals[some][usable])

        log_odds = np.full(view.depth.shape, _PRIOR_LOG_ODDS, np.float32)
        variances = np.zeros(view.depth.shape, np.float32)
        if self._log_odds is not None:
            log_odds = warp(self._log_odds, view.depth, view.intrinsics, pose, _PRIOR_LOG_ODDS)
            variances = warp(self._variances, view.depth, view.intrinsics, pose, 0.0)
        limits = _OUTLIER_SIGMAS * self._learner.sensor.deviation(view.depth)
        evidence = _weigh_residuals(
            residuals, limits, _POSE_ERROR_SHARE * motion.distance, variances
        )
        # Flicker comes in patches, while the misfit along a silhouette is a cell wide.
        log_odds += cv2.blur(evidence, (3, 3))
        self._log_odds = np.clip(log_odds, _PRIOR_LOG_ODDS, _MAX_LOG_ODDS, out=log_odds)
        self._variances = variances


@compiled
def _weigh_residuals(residuals: Array, limits: Array, margin: float, variances: Array) -> Array:
    """Each cell's log odds of flicker from this residual alone. Outliers update `variances`."""
    evidence = np.empty(residuals.shape, np.float32)
    for row in range(residuals.shape[0]):
        for column in range(residuals.shape[1]):
            residual, variance = residuals[row, column], variances[row, column]
            is_outlier = abs(residual) > limits[row, column] + margin
            otherwise = 0.0 if math.isnan(residual) else _INLIER_LOG_ODDS
            evidence[row, column] = _OUTLIER_LOG_ODDS if is_outlier else otherwise
            change = (_VARIANCE_GAIN if variance > 0 else 1.0) * (residual * residual - variance)
            variances[row, column] = variance + change if is_outlier else variance
    return evidence
