"""Views that fit another side of the same thing as well, whether or not the map has that side."""

import numpy as np

from localization_nodes.mapping.place_recognition.verification import INLIER, Verification
from localization_nodes.registration.surface.view import View

_BASE_CLEARANCE, _FACE_TOLERANCE = 0.1, 0.03  # Metres from a plane.
_MAX_SIDE_COSINE = 0.3  # Between the normals of a side and of the base.
_MAX_SIZE = 1.2  # Metres: a piece of furniture.
_MAX_FLAT_SHARE = 0.25  # Of the box's samples. The noise of fr3_cabinet's floor gives up to 0.16.
_STRAY_SHARE = 0.02  # Of the samples: as many as noise and rounded edges put beside a face.


def fits_only_a_box(view: View, evidence: Verification) -> bool:
    """Whether all that fits is the view's largest plane, and one cuboid that stands on it."""
    segments, points = view.segments, view.samples[: len(evidence.verdicts), :3]
    if not len(segments):
        return False
    reliefs = np.abs(points @ segments.normals.T + segments.distances)
    base = segments.spreads.prod(axis=1).argmax()
    fitting_heights = reliefs[:, base] * (evidence.verdicts == INLIER)
    is_solid = fitting_heights > _BASE_CLEARANCE
    up = segments.normals[base]
    is_side = np.abs(segments.normals @ up) < _MAX_SIDE_COSINE
    support = is_side * (reliefs[is_solid] < _FACE_TOLERANCE).sum(axis=0)
    if not support.any():
        return False
    # A face that is seen at a grazing angle has no segment, so the faces are the bounding box's.
    side = segments.normals[support.argmax()]
    along = np.cross(up, side)
    in_axes = points @ np.array([up, side, along / np.linalg.norm(along)]).T
    coordinates = in_axes[is_solid]
    low, high = np.quantile(coordinates, (_STRAY_SHARE, 1.0 - _STRAY_SHARE), axis=0)
    is_inside = (coordinates > low + _FACE_TOLERANCE) & (coordinates < high - _FACE_TOLERANCE)
    # Flat things on the base, as on a desk, tell the sides apart.
    is_low = (fitting_heights > _FACE_TOLERANCE) & ~is_solid
    margins = np.minimum(np.abs(in_axes - low), np.abs(in_axes - high))[:, 1:].min(axis=1)
    if (is_low & (margins > _FACE_TOLERANCE)).sum() > _MAX_FLAT_SHARE * is_solid.sum():
        return False
    return bool((high - low).max() < _MAX_SIZE and is_inside.all(axis=1).mean() < _STRAY_SHARE)
