"""What two views of one scene say of the calibration, and how their relative pose depends on it.

ICP's correspondences are averaged in clusters. Neighbours share their errors, so a cluster counts
as one measurement; and its mean point is free of the noise that would bias a regression on it.
"""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.correspondences import (
    DIRECTION,
    RESIDUAL,
    SCENE_POINT,
    WEIGHT,
)
from localization_nodes.registration.icp.tie_points import find_tie_points
from localization_nodes.registration.icp.weighting import (
    DISTORTION_PER_METRE,
    IcpLevel,
    find_correspondences,
    weight_constraints,
)
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.self_calibration.correction import correction_of, sensitivities
from localization_nodes.self_calibration.parameters import VIEW_SIZE
from localization_nodes.self_calibration.residuals import ResidualBlock

# Wide enough to keep the correspondences that an uncalibrated camera pulls apart.
_LEVEL = IcpLevel(0.01, 1800, 1)
_TIE_POINT_SEARCH = 0.01  # Metres and radians.
_MIN_CLUSTERS = 20
_CLUSTER_RADIANS, _CLUSTER_DEPTH_RATIO = 0.15, 1.3
# So many of a cluster's matches at most are worth as much as they claim.
_INDEPENDENT_MATCHES = 6.0
# The inverse variance of a motion that the views leave open, in metres and radians.
_OPEN_INFORMATION = np.eye(6) / 0.2**2


@dataclass(frozen=True, eq=False, slots=True)
class ViewPair:
    """With other parameters, ICP's pose would have the error `pose_jacobian @ change`.

    `by_scene` and `by_model` are its parts, for a change of one view alone.
    """

    by_scene: Array
    by_model: Array
    residuals: ResidualBlock | None

    @property
    def pose_jacobian(self) -> Array:
        return np.asarray(self.by_scene + self.by_model)


NO_OVERLAP = ViewPair(np.zeros((6, VIEW_SIZE)), np.zeros((6, VIEW_SIZE)), None)


def compare_views(scene: View, model: View, model_from_scene: Pose) -> ViewPair:
    tie_points = []
    if scene.colour_is_registered and len(scene.features) and len(model.features):
        near = UncertainPose.isotropic(model_from_scene, _TIE_POINT_SEARCH, _TIE_POINT_SEARCH)
        tie_points = [find_tie_points(scene.features, model.features, near)]
    models = [PlacedView(model, Pose.identity())]
    sets = find_correspondences(scene, models, tie_points, model_from_scene, _LEVEL)
    parts = [_cluster(each.constraints) for each in sets]
    clusters, sizes = np.concatenate(parts), [len(part) for part in parts]
    if len(clusters) < _MIN_CLUSTERS:
        return NO_OVERLAP
    of_colour = np.repeat(np.arange(len(parts), dtype=float), sizes)
    counts, weights = clusters[:, 0], clusters[:, 1]
    points, directions, values = clusters[:, 2:5], clusters[:, 5:8], clusters[:, 8]

    in_model = model_from_scene.apply(points), directions @ model_from_scene.rotation.T
    by_scene = sensitivities(scene, points, directions, of_colour)
    by_model = sensitivities(model, *in_model, of_colour)
    values = values - by_scene @ correction_of(scene) + by_model @ correction_of(model)
    by_views = np.hstack((by_scene, -by_model))
    by_pose = np.hstack((directions, np.cross(points, directions)))

    distortion = DISTORTION_PER_METRE * model_from_scene.distance
    scales = weight_constraints(sets, 1, distortion).jacobian_scales
    hessian, mixed = _OPEN_INFORMATION.copy(), np.zeros((6, 2 * VIEW_SIZE))
    for kind, scale in enumerate(scales):
        own = of_colour == kind
        supported = by_pose[own] @ scale.T
        hessian += (supported.T * weights[own]) @ supported
        mixed += scale @ (supported.T * weights[own]) @ by_views[own]

    roots = np.sqrt(weights / (1.0 + counts / _INDEPENDENT_MATCHES))[:, None]
    rows, design = roots * np.column_stack((values, by_scene - by_model)), roots * by_pose
    rows -= design @ np.linalg.solve(design.T @ design + np.eye(6), design.T @ rows)
    moves = -np.linalg.solve(hessian, mixed)
    return ViewPair(
        moves[:, :VIEW_SIZE], moves[:, VIEW_SIZE:], ResidualBlock(rows[:, 0], rows[:, 1:])
    )


def _cluster(constraints: Array) -> Array:
    """Rows of count, summed weight, and the weighted means of point, direction and residual."""
    keys, members = np.unique(_cluster_keys(constraints), return_inverse=True)
    return _average(constraints, members, len(keys))


@compiled
def _cluster_keys(constraints: Array) -> Array:
    """Equal for matches at about one bearing and depth, that face about one way."""
    keys = np.zeros(len(constraints), np.int64)
    for k in range(len(constraints)):
        z = constraints[k, SCENE_POINT + 2]
        key = int(np.log(z) / np.log(_CLUSTER_DEPTH_RATIO) + 32.0)
        for axis in range(2):
            key = 64 * key + int(constraints[k, SCENE_POINT + axis] / z / _CLUSTER_RADIANS + 32.0)
        for axis in range(3):
            key = 4 * key + int(1.5 * constraints[k, DIRECTION + axis] + 2.0)
        keys[k] = key
    return keys


@compiled
def _average(constraints: Array, members: Array, count: int) -> Array:
    clusters = np.zeros((count, 9))
    for k in range(len(constraints)):
        cluster, weight = clusters[members[k]], constraints[k, WEIGHT]
        cluster[0] += 1.0
        cluster[1] += weight
        for axis in range(3):
            cluster[2 + axis] += weight * constraints[k, SCENE_POINT + axis]
            cluster[5 + axis] += weight * constraints[k, DIRECTION + axis]
        cluster[8] += weight * constraints[k, RESIDUAL]
    for cluster in clusters:
        cluster[2:] /= cluster[1]
    return clusters
