"""Which segments say most about a pose, packed as a table for compiled loops."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.planes.segments import Segments

MAX_SEGMENTS = 20

# The first column of each field in a row of the table.
CENTROID, LONG_AXIS, SHORT_AXIS, NORMAL, SPREAD, DISTURBANCE, COUNT = 0, 3, 6, 9, 12, 14, 17


def information_content(segments: Segments) -> Array:
    """Each segment's share of all the points that constrain motion along its normal."""
    normals, counts = segments.normals, segments.counts
    information = normals.T @ (normals * counts[:, None])
    return counts / np.einsum("ij,ij->i", normals @ information, normals)


def segment_table(segments: Segments) -> Array:
    """One row per segment, in the segments' own order."""
    return np.hstack(
        (
            segments.centroids,
            segments.axes.transpose(0, 2, 1).reshape(-1, 9),
            segments.spreads,
            segments.perturbation_variances,
            segments.counts[:, None],
        )
    )


def ranked_table(segments: Segments) -> Array:
    """The rows of the most informative segments, best first."""
    order = np.argsort(-information_content(segments), kind="stable")
    return segment_table(segments)[order[:MAX_SEGMENTS]]
