"""If no plane fixes the last translation, a 1D search maximizes point overlap."""

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.overlap import directed_overlap
from localization_nodes.registration.surface.surfels import POINT
from localization_nodes.registration.surface.view import View

_STEP_PER_RANGE = 0.04
_MAX_STEPS = 15
_SEARCH_SIGMAS = 2.5
_MAX_PEAKS = 2


def search_translation(scene: View, model: View, hypothesis: UncertainPose) -> list[Pose]:
    """The peaks of overlap along a hypothesis's least constrained direction."""
    if not len(scene.samples):
        return []
    variances, axes = np.linalg.eigh(hypothesis.covariance[:3, :3])
    step = _STEP_PER_RANGE * float(np.median(scene.samples[:, POINT + 2]))
    count = min(int(_SEARCH_SIGMAS * np.sqrt(max(variances[2], 0.0)) / step), _MAX_STEPS)
    if count < 2:
        return []
    rotation, middle = hypothesis.mean.rotation, hypothesis.mean.translation
    stride = step * rotation @ axes[:, 2]
    poses = [Pose(rotation, middle + k * stride) for k in range(-count, count + 1)]
    scores = np.array(
        [directed_overlap(scene, model, pose, 0.5 * _STEP_PER_RANGE).score for pose in poses]
    )
    peaks = 1 + np.flatnonzero((scores[1:-1] > scores[:-2]) & (scores[1:-1] >= scores[2:]))
    return [poses[k] for k in peaks[np.argsort(-scores[peaks], kind="stable")][:_MAX_PEAKS]]
