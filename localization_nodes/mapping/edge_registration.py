"""Pairwise registration of nodes, which gives the pose graph its edges."""

import math

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.drift import DriftBound
from localization_nodes.mapping.graph.elements import Edge, EdgeKind
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.registration.global_registration import coarse_align
from localization_nodes.registration.icp.overlap import mutual_overlap
from localization_nodes.registration.icp.solver import refine
from localization_nodes.registration.surface.view import PlacedView, View

_WEAK_PRIOR = 0.3, math.radians(10.0)
_DEGENERATE_COVARIANCE = UncertainPose.isotropic(Pose.identity(), 5.0, 1.0).covariance
# No calibration is better than this, however many points agree.
_COVARIANCE_FLOOR = UncertainPose.isotropic(Pose.identity(), 0.001, math.radians(0.03)).covariance
_MIN_OVERLAP, _MIN_CONSISTENCY, _ALIGNED_CONSISTENCY = 0.2, 0.8, 0.97
_MAX_CHI2 = 30.0
_DISTORTION_ERROR = 0.01  # Per metre and radian of baseline; matches real edges' residuals.
_MAX_NEIGHBOURS = 4
_SAME_LENS_TOLERANCE = 0.03  # Self-calibration changes the intrinsics by up to about this share.
_PRIOR_MARGIN = 0.01, math.radians(0.5)


def with_covariance_floor(pose: UncertainPose) -> UncertainPose:
    return UncertainPose(pose.mean, (pose.covariance + pose.covariance.T) / 2 + _COVARIANCE_FLOOR)


def with_distortion_error(pose: UncertainPose) -> UncertainPose:
    """With the error of a distorted depth image, which no number of pixels averages out."""
    metres = _DISTORTION_ERROR * (pose.mean.distance + pose.mean.angle)
    distortion = UncertainPose.isotropic(pose.mean, metres, metres / 2.0).covariance
    return with_covariance_floor(UncertainPose(pose.mean, pose.covariance + distortion))


def overlap_edges(place_map: PlaceMap, node: int, drift: DriftBound) -> list[Edge]:
    """New edges to the older nodes that are most covisible. `drift` is from this node."""
    node_poses, scene, edges = place_map.node_poses, place_map.view(node), []
    among = np.append(drift.is_small[:node], np.zeros(len(node_poses) - node, bool))
    linked = {e.first for e in place_map.edges if e.second == node and e.kind != EdgeKind.ODOMETRY}
    for other in node_poses.covisible(
        node_poses.pose(node), node_poses.ranges[node], among, _MAX_NEIGHBOURS
    ):
        if other in linked:
            continue
        model, relative = (
            place_map.view(other),
            node_poses.pose(other).inverse() @ node_poses.pose(node),
        )
        metres, radians = (
            drift.metres[other] + _PRIOR_MARGIN[0],
            drift.radians[other] + _PRIOR_MARGIN[1],
        )
        expected = UncertainPose.isotropic(relative, metres, radians)
        if pose := register_views(scene, model, expected, has_registered_colour(scene, model)):
            edges.append(Edge(other, node, pose, EdgeKind.OVERLAP))
    return edges


def has_registered_colour(a: View, b: View) -> bool:
    """Registration is a property of the camera, which the first views of a run cannot know yet."""
    flags = a.colour_is_registered, b.colour_is_registered
    lenses = zip(a.intrinsics, b.intrinsics, strict=True)
    is_same = all(math.isclose(*each, rel_tol=_SAME_LENS_TOLERANCE) for each in lenses)
    return all(flags) or (any(flags) and is_same)


def register_views(
    scene: View, model: View, expected: UncertainPose, colour: bool
) -> UncertainPose | None:
    """model_from_scene from the views alone, if they overlap and pass the chi-square gate."""
    if mutual_overlap(scene, model, expected.mean).free_space_consistency < _ALIGNED_CONSISTENCY:
        match = coarse_align(scene, model, expected.mean, expected)
        if match.overlap.free_space_consistency < _ALIGNED_CONSISTENCY:
            scene, model = scene.static, model.static
            match = coarse_align(scene, model, expected.mean, expected)
        start = match.pose
    else:
        start = expected.mean
    fit = mutual_overlap(scene, model, start)
    if fit.shared < _MIN_OVERLAP or fit.free_space_consistency < _MIN_CONSISTENCY:
        return None
    models, weak = (
        [PlacedView(model, Pose.identity())],
        UncertainPose.isotropic(start, *_WEAK_PRIOR),
    )
    alignment = refine(scene, models, start, weak, colour)
    covariance = alignment.pose.covariance
    if alignment.open_directions:
        unobserved = np.eye(6) - alignment.gain
        covariance = covariance + unobserved @ _DEGENERATE_COVARIANCE @ unobserved.T
    measured = with_distortion_error(UncertainPose(alignment.pose.mean, covariance))
    both = UncertainPose(expected.mean, expected.covariance + covariance)
    return measured if both.mahalanobis_squared(measured.mean) < _MAX_CHI2 else None
