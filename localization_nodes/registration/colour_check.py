"""Whether the colour image really shows what the depth image does, pixel for pixel."""

from collections import deque

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.tie_points import find_ties, image_errors
from localization_nodes.registration.surface.view import View

_CLEAR_SHIFT = 0.04  # Radians; shorter ones say little about their ratio.
_FEWEST_TIES = 15
_FEWEST_FRAMES, _MEMORY = 5, 60
_TOLERANCE = 0.035  # Of the focal length. A Kinect's two cameras differ by 10%.
_STEP = 0.01


class ColourCheck:
    """Compares how far features move with how far the depth says they should.

    A colour camera that is not registered to the depth has another focal length, and so its
    features all move too little or too much.
    """

    def __init__(self) -> None:
        self._mismatches: deque[float] = deque(maxlen=_MEMORY)
        self.is_registered = False

    def observe(self, scene: View, model: View, model_from_scene: Pose) -> None:
        """Give only poses that the depth fixes in full."""
        if self.is_registered and len(self._mismatches) == _MEMORY:
            return
        nearby = UncertainPose.isotropic(model_from_scene, 0.02, 0.02)
        ties = find_ties(scene.features, model.features, nearby)
        errors = image_errors(ties, model_from_scene)
        slopes = (errors - image_errors(ties, model_from_scene, 1.0 + _STEP)) / _STEP
        squares = (slopes**2).sum(axis=1)
        clear = squares > _CLEAR_SHIFT**2
        if np.count_nonzero(clear) >= _FEWEST_TIES:
            mismatches = (errors * slopes).sum(axis=1)[clear] / squares[clear]
            self._mismatches.append(float(np.median(mismatches)))
            is_small = abs(float(np.median(self._mismatches))) < _TOLERANCE
            self.is_registered = is_small and len(self._mismatches) >= _FEWEST_FRAMES
