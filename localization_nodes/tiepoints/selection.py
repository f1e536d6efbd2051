"""Keyframe selection for bundle adjustment."""

from collections.abc import Iterable, Iterator

import numpy as np

from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.matching import RATIO, match

_MIN_MATCHES = 20
# Shifts are the median of the matches', as shares of the view's width.
_MIN_SHIFT, _MAX_SHIFT = 0.005, 0.2
_MIN_MATCH_SHARE = (
    0.5  # Driving into a scene shifts it little, but loses this share of the matches.
)
_RELIABLE_MATCHES = 100  # Matches of which enough are still there in a third image.

Stamped = tuple[float, Features]


def select_frames(frames: Iterable[Stamped], ratio: float = RATIO) -> Iterator[Stamped]:
    """Each is the last that still overlaps the one before well: none at rest, many in a turn."""
    kept: Features | None = None
    waiting: Stamped | None = None
    most = 0
    for frame in frames:
        features = frame[1]
        if len(features) < _MIN_MATCHES:
            continue
        count, shift = _compare(kept, features, ratio) if kept else (0, np.inf)
        if waiting and (
            shift > _MAX_SHIFT
            or count < max(_MIN_MATCH_SHARE * most, min(_RELIABLE_MATCHES, 0.8 * most))
        ):
            yield waiting
            kept, waiting, most = waiting[1], None, 0
            count, shift = _compare(kept, features, ratio)
        if shift > _MAX_SHIFT:
            yield frame
            kept, most = features, 0
        elif shift > _MIN_SHIFT:
            waiting, most = frame, max(most, count)
    if waiting:
        yield waiting


def _compare(a: Features, b: Features, ratio: float) -> tuple[int, float]:
    pairs = match(a, b, ratio=ratio)
    if len(pairs) < _MIN_MATCHES:
        return len(pairs), np.inf
    shifts = np.linalg.norm(a.rays[pairs[:, 0]] - b.rays[pairs[:, 1]], axis=1)
    return len(pairs), float(np.median(shifts) / np.ptp(a.rays, axis=0).max())
