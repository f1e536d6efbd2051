"""The last degree of freedom, from clutter, where no plane faces it and the vote stays empty."""

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.overlap import seen_in
from localization_nodes.registration.surface.surfels import POINT
from localization_nodes.registration.surface.view import View

_STEP = 0.04  # Of the range.
_MOST_STEPS = 15
_DEVIATIONS = 2.5
_PEAKS = 2


def slides(scene: View, model: View, hypothesis: UncertainPose) -> list[Pose]:
    """The places along a hypothesis's weak direction where the views agree best."""
    if not len(scene.samples):
        return []
    variances, axes = np.linalg.eigh(hypothesis.covariance[:3, :3])
    step = _STEP * float(np.median(scene.samples[:, POINT + 2]))
    count = min(int(_DEVIATIONS * np.sqrt(max(variances[2], 0.0)) / step), _MOST_STEPS)
    if count < 2:
        return []
    rotation, middle = hypothesis.mean.rotation, hypothesis.mean.translation
    stride = step * rotation @ axes[:, 2]
    poses = [Pose(rotation, middle + k * stride) for k in range(-count, count + 1)]
    scores = np.array([seen_in(scene, model, pose, 0.5 * _STEP).score for pose in poses])
    peaks = 1 + np.flatnonzero((scores[1:-1] > scores[:-2]) & (scores[1:-1] >= scores[2:]))
    return [poses[k] for k in peaks[np.argsort(-scores[peaks], kind="stable")][:_PEAKS]]
