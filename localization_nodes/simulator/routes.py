"""Closed paths that a robot with two driven wheels can follow."""

import math
from collections.abc import Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.rotation import wrap_angle

_STEP = 0.02


def resampled(points: Array, step: float) -> Array:
    """Evenly spaced points, at most `step` apart, along a line through `points` (n, 2)."""
    along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    places = np.linspace(0.0, along[-1], math.ceil(along[-1] / step) + 1)
    return np.column_stack([np.interp(places, along, column) for column in points.T])


def smoothed(rows: Array, deviation: float) -> Array:
    """A Gaussian blur along the rows, `deviation` rows wide, that leaves both ends in place."""
    radius = math.ceil(3 * deviation)
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / deviation) ** 2)
    padded = np.pad(rows, ((radius, radius), (0, 0)), mode="reflect", reflect_type="odd")
    return np.column_stack([np.convolve(one, kernel / kernel.sum(), "valid") for one in padded.T])


def closed_route(legs: Sequence[Array], rounding: float = 0.3, *, reverse: bool = False) -> Array:
    """Rows of (x, y, yaw) along legs of waypoints, each starting where the one before ends.

    Corners within a leg are rounded over `rounding` metres. Between legs, and from the last to the
    first, the robot turns on the spot. Yaw is continuous, so it ends whole turns from its start.
    """
    parts = []
    for leg in [leg[::-1] for leg in reversed(legs)] if reverse else legs:
        points = smoothed(resampled(leg, _STEP), rounding / _STEP)
        tangents = np.gradient(points, axis=0)
        parts.append(np.column_stack((points, np.arctan2(tangents[:, 1], tangents[:, 0]))))
    route = np.vstack([*parts, parts[0][:1]])
    turns = [wrap_angle(turn) for turn in np.diff(route[:, 2])]
    route[1:, 2] = route[0, 2] + np.cumsum(turns)
    return route
