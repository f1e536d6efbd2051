"""Segments with a known place."""

import numpy as np

from localization_nodes.planes.segments import Segments


def patches(*described, deviation=0.004):
    """Segments from (centroid, normal, side in metres); points are in proportion to the area."""
    centroids = np.array([each[0] for each in described], float)
    sides = np.array([each[2] for each in described], float)
    axes = []
    for _, normal, _ in described:
        normal = np.array(normal, float) / np.linalg.norm(normal)
        long_axis = np.cross(normal, (0.3, 0.5, 0.8))
        long_axis /= np.linalg.norm(long_axis)
        axes.append(np.column_stack((long_axis, np.cross(normal, long_axis), normal)))
    spreads = np.column_stack((sides, sides)) ** 2 / 12
    variances = np.full(len(sides), deviation**2)
    return Segments(centroids, np.array(axes), spreads, 1e4 * sides**2, variances)


def seen_from(segments, pose):
    """The same segments in the frame that has `pose` in theirs."""
    back = pose.inverse()
    return Segments(
        back.apply(segments.centroids),
        back.rotation @ segments.axes,
        segments.spreads,
        segments.counts,
        segments.offset_variances,
    )


FLOOR = ((0, 1.2, 3), (0, -1, 0), 2.0)
LEFT = ((-1, 0, 3), (1, 0, 0), 2.0)
RIGHT = ((1, 0, 3), (-1, 0, 0), 2.0)
DOOR_FRAME = ((0.9, 0, 2.5), (0, 0, -1), 0.3)
