"""Whether the colour image is registered to the depth image."""

from collections import deque

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.tie_points import find_tie_points, reprojection_errors
from localization_nodes.registration.surface.view import View

_MIN_FLOW_RADIANS = 0.04  # A shorter optical flow says little about the focal length.
_MIN_TIE_POINTS = 15
_MIN_FRAMES, _WINDOW_FRAMES = 5, 60
_MAX_FOCAL_ERROR = 0.035  # Relative. A Kinect's two cameras differ by 10%.
_DIFFERENCE_STEP = 0.01


class ColourAlignmentCheck:
    """Estimates the colour camera's focal length from reprojection errors at the ICP pose.

    A colour camera that is not registered to the depth has another focal length, and so its
    features all move too little or too much.
    """

    def __init__(self) -> None:
        self._focal_errors: deque[float] = deque(maxlen=_WINDOW_FRAMES)
        self.is_registered = False

    def observe(self, scene: View, model: View, model_from_scene: Pose) -> None:
        """Give only poses that the depth constrains in all six degrees of freedom."""
        if self.is_registered and len(self._focal_errors) == _WINDOW_FRAMES:
            return
        nearby = UncertainPose.isotropic(model_from_scene, 0.02, 0.02)
        tie_points = find_tie_points(scene.features, model.features, nearby)
        errors = reprojection_errors(tie_points, model_from_scene)
        jacobians = (
            errors - reprojection_errors(tie_points, model_from_scene, 1.0 + _DIFFERENCE_STEP)
        ) / _DIFFERENCE_STEP
        squares = (jacobians**2).sum(axis=1)
        usable = squares > _MIN_FLOW_RADIANS**2
        if np.count_nonzero(usable) >= _MIN_TIE_POINTS:
            focal_errors = (errors * jacobians).sum(axis=1)[usable] / squares[usable]
            self._focal_errors.append(float(np.median(focal_errors)))
            is_small = abs(float(np.median(self._focal_errors))) < _MAX_FOCAL_ERROR
            self.is_registered = is_small and len(self._focal_errors) >= _MIN_FRAMES
