"""Notices a driver that sends one image again and again, under new stamps."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.health.finding import Finding, duration
from localization_nodes.motion.prediction import MotionPrior

_SAMPLE_STRIDE = 4
_MIN_MOTION = 1e-3  # Metres and radians. More than this changes even a noise-free image.
_MAX_DUPLICATE_SECONDS = 0.5  # Drivers that pad their rate repeat an image for less than this.
_ROUNDING_CURVATURE = 0.0025  # Metres: whole millimetres give second differences up to 2 mm.
_MIN_NOISY_SHARE = 0.1


class FrozenFrameCheck:
    """An exact repeat is a live image only from a noise-free, simulated camera that stands."""

    def __init__(self) -> None:
        self._sample = np.zeros(0, np.float32)
        self._since, self._is_frozen = 0.0, False
        self.finding: Finding | None = None

    def is_frozen(self, frame: DepthFrame, prior: MotionPrior) -> bool:
        sample = frame.depth[::_SAMPLE_STRIDE, ::_SAMPLE_STRIDE]
        if not (np.array_equal(sample, self._sample) and sample.any()):
            self._sample, self._since = sample.copy(), frame.stamp
            self._is_frozen, self.finding = False, None
            return False
        seconds = abs(frame.stamp - self._since)
        is_long = seconds > _MAX_DUPLICATE_SECONDS
        moves = max(prior.motion.mean.distance, prior.motion.mean.angle) > _MIN_MOTION
        if prior.from_wheels:
            self._is_frozen |= moves or (is_long and _is_noisy(frame.depth))
        else:
            self._is_frozen |= (moves or is_long) and _is_noisy(frame.depth)
        if self._is_frozen and is_long:
            self.finding = Finding(
                ("the depth image",),
                "frozen",
                f"the same one has come for {duration(seconds)} under new stamps. The repeats are "
                f"left out, and poses {'follow the wheels' if prior.from_wheels else 'are guessed'}"
                "; restart the camera's driver, and check its cable",
            )
        return self._is_frozen


def _is_noisy(depth: Array) -> bool:
    rows = depth[::_SAMPLE_STRIDE]
    is_valid = (rows[:, :-2] > 0) & (rows[:, 1:-1] > 0) & (rows[:, 2:] > 0)
    curvatures = np.abs(np.diff(rows, 2, axis=1))[is_valid]
    return bool((curvatures > _ROUNDING_CURVATURE).sum() > _MIN_NOISY_SHARE * len(curvatures))
