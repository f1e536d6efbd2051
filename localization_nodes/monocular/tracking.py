"""KLT tracking of Shi-Tomasi corners, with a forward-backward check."""

from collections.abc import Collection

import cv2
import numpy as np

from localization_nodes.arrays import Array

_WINDOW, _LEVELS = (13, 13), 3
_MAX_FORWARD_BACKWARD_ERROR = 0.7  # Pixels by which a corner may miss its start when tracked back.
_BORDER = 6
_STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 20, 0.02)
# The smaller eigenvalue, as OpenCV scales it, of a corner that stands clear of sensor noise.
_MIN_EIGENVALUE = 2e-4
_REFILL_SHARE = 0.85


class CornerTracker:
    """`ids` (n,) and `pixels` (n, 2) of at most `capacity` corners. No id is used twice."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._next_id = capacity, 0
        self._last: Array | None = None
        self.ids, self.pixels = np.zeros(0, int), np.zeros((0, 2), np.float32)

    def follow(self, grey: Array, guesses: Array) -> None:
        """Into the next image, from where the corners are expected. Lost ones are dropped."""
        last, self._last = self._last, grey
        kept = _inside(guesses, grey)
        if last is not None and last.shape == grey.shape and kept.any():
            before, guesses = self.pixels[kept], guesses[kept].astype(np.float32)
            ahead, found = _flow(last, grey, before, guesses)
            back, returned = _flow(grey, last, ahead, ahead + before - guesses)
            self.pixels[kept] = ahead
            is_true = np.linalg.norm(back - before, axis=1) < _MAX_FORWARD_BACKWARD_ERROR
            kept[kept] = found & returned & is_true & _inside(ahead, grey)
        else:
            kept[:] = False
        self.ids, self.pixels = self.ids[kept], self.pixels[kept]

    def replenish(self) -> None:
        """With the strongest corners of the last image that lie apart from those held."""
        grey, wanted = self._last, self._capacity - len(self.ids)
        if grey is None or len(self.ids) > _REFILL_SHARE * self._capacity or min(grey.shape) < 32:
            return
        spacing = int(0.4 * np.sqrt(grey.size / self._capacity))
        free = np.zeros(grey.shape, np.uint8)
        free[2 * _BORDER : -2 * _BORDER, 2 * _BORDER : -2 * _BORDER] = 255
        for pixel in self.pixels.astype(int).tolist():
            cv2.circle(free, pixel, spacing, 0, -1)
        corners, strengths = cv2.goodFeaturesToTrackWithQuality(
            grey, wanted, 0.005, spacing, free, blockSize=5
        )
        if corners is not None:
            fresh = corners.reshape(-1, 2)[strengths.ravel() > _MIN_EIGENVALUE]
            self.ids = np.append(self.ids, self._next_id + np.arange(len(fresh)))
            self.pixels, self._next_id = np.vstack((self.pixels, fresh)), self._next_id + len(fresh)

    def drop(self, ids: Collection[int]) -> None:
        kept = ~np.isin(self.ids, list(ids))
        self.ids, self.pixels = self.ids[kept], self.pixels[kept]


def _flow(source: Array, target: Array, pixels: Array, guesses: Array) -> tuple[Array, Array]:
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        *(source, target, pixels, guesses.copy()),
        winSize=_WINDOW,
        maxLevel=_LEVELS,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return moved.reshape(-1, 2), found.ravel() > 0


def _inside(pixels: Array, grey: Array) -> Array:
    limits = np.array(grey.shape[::-1]) - 1 - _BORDER
    return np.asarray(((pixels >= _BORDER) & (pixels <= limits)).all(axis=1))
