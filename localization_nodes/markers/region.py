"""The region of interest in which to look for a target in the next image."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.markers.detector import Region

_MARGIN_PIXELS, _MARGIN_SHARE = 24.0, 0.2
_FULL_SEARCH_EVERY = 15


class RegionTracker:
    """The box around the last detection, moved on at its last speed and widened."""

    def __init__(self) -> None:
        self._box: Array | None = None
        self._velocity = np.zeros((2, 2))
        self._age = 0

    def predict(self, shape: tuple[int, ...]) -> Region | None:
        """None now and then even while tracking, so that markers coming into view are found."""
        self._age = (self._age + 1) % _FULL_SEARCH_EVERY
        if self._box is None or not self._age:
            return None
        low, high = self._box + self._velocity
        margin = _MARGIN_PIXELS + _MARGIN_SHARE * (high - low).max() + np.abs(self._velocity).max()
        (left, top), (right, bottom) = np.clip([low - margin, high + margin], 0, shape[::-1])
        if min(right - left, bottom - top) < _MARGIN_PIXELS:
            return None
        return slice(int(top), int(bottom)), slice(int(left), int(right))

    def update(self, pixels: Array) -> None:
        """With the pixels (n, 2) that the target covers; none if it was lost."""
        box = np.array([pixels.min(axis=0), pixels.max(axis=0)]) if len(pixels) else None
        is_moving = box is not None and self._box is not None
        self._velocity = box - self._box if is_moving else np.zeros((2, 2))  # type: ignore[operator]
        self._box = box
