"""Free space bounds the directions that ICP leaves open: no surface lies where a view saw air."""

import numpy as np
from scipy.special import softmax

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.overlap import mutual_overlap
from localization_nodes.registration.surface.view import View

_SAMPLES = 256
# Rightly registered views violate about this share of free space, exponentially distributed.
_USUAL_VIOLATIONS = 0.005


def mean_in_free_space(
    scene: View, model: View, model_from_scene: UncertainPose, open_directions: int
) -> Pose:
    """The posterior mean along the pose's widest directions, by importance sampling."""
    variances, axes = np.linalg.eigh(model_from_scene.covariance)
    roots = (axes * np.sqrt(variances.clip(0.0)))[:, -open_directions:]
    steps = np.random.default_rng(0).standard_normal((_SAMPLES // 2, open_directions)) @ roots.T
    steps = np.vstack((steps, -steps))
    violations = [
        mutual_overlap(scene, model, model_from_scene.mean.retract(step)).free_space_violations
        for step in steps
    ]
    return model_from_scene.mean.retract(softmax(np.divide(violations, -_USUAL_VIOLATIONS)) @ steps)
