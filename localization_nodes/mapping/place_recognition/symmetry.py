"""Views that fit another side of the same thing as well, whether or not the map has that side."""

import numpy as np

from localization_nodes.mapping.place_recognition.verification import INLIER, Verification
from localization_nodes.registration.surface.view import View

_BASE_CLEARANCE, _FACE_TOLERANCE = 0.1, 0.03  # Metres from a plane.
_MAX_SIDE_COSINE = 0.3  # Between the normals of a side and of the base.
_MAX_SIZE = 1.2  # Metres: a piece of furniture.
_STRAY_SHARE = 0.02  # Of the samples: as many as noise and rounded edges put beside a face.


def fits_only_a_box(view: View, evidence: Verification) -> bool:
    """Whether all that fits is the view's largest plane, and one cuboid that stands on it."""
    segments, points = view.segments, view.samples[: len(evidence.verdicts), :3]
    if not len(segments):
        return False
    reliefs = np.abs(points @ segments.normals.T + segments.distances)
    base = segments.spreads.prod(axis=1).argmax()
    is_solid = (reliefs[:, base] > _BASE_CLEARANCE) & (evidence.verdicts == INLIER)
    up = segments.normals[base]
    is_side = np.abs(segments.normals @ up) < _MAX_SIDE_COSINE
    support = is_side * (reliefs[is_solid] < _FACE_TOLERANCE).sum(axis=0)
    if not support.any():
        return False
    # A face that is seen at a grazing angle has no segment, so the faces are the bounding box's.
    side = segments.normals[support.argmax()]
    along = np.cross(up, side)
    coordinates = points[is_solid] @ np.array([up, side, along / np.linalg.norm(along)]).T
    low, high = np.quantile(coordinates, (_STRAY_SHARE, 1.0 - _STRAY_SHARE), axis=0)
    is_inside = (coordinates > low + _FACE_TOLERANCE) & (coordinates < high - _FACE_TOLERANCE)
    return bool((high - low).max() < _MAX_SIZE and is_inside.all(axis=1).mean() < _STRAY_SHARE)
