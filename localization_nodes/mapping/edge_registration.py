"""Registers a node with another, for an edge."""

import math

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.drift import Drift
from localization_nodes.mapping.graph.elements import Edge, EdgeKind
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.registration.global_registration import coarse_align
from localization_nodes.registration.icp.overlap import mutual_overlap
from localization_nodes.registration.icp.solver import refine
from localization_nodes.registration.surface.view import PlacedView, View

_LOOSE = 0.3, math.radians(10.0)
_OPEN = UncertainPose.isotropic(Pose.identity(), 5.0, 1.0).covariance
# No calibration is better than this, however many points agree.
_LEAST_ERROR = UncertainPose.isotropic(Pose.identity(), 0.001, math.radians(0.03)).covariance
_LEAST_SHARED, _LEAST_PURITY, _PURE = 0.2, 0.8, 0.97
_CONTRADICTED = 30.0  # Chi-square.
_WARP = 0.01  # Per metre and radian apart. With it, real edges disagree as much as they claim to.
_LINKS = 4
_PLAY = 0.01, math.radians(0.5)


def for_graph(pose: UncertainPose) -> UncertainPose:
    return UncertainPose(pose.mean, (pose.covariance + pose.covariance.T) / 2 + _LEAST_ERROR)


def as_measured(pose: UncertainPose) -> UncertainPose:
    """With the error of a warped depth image, which no number of pixels averages out."""
    metres = _WARP * (pose.mean.distance + pose.mean.angle)
    warp = UncertainPose.isotropic(pose.mean, metres, metres / 2.0).covariance
    return for_graph(UncertainPose(pose.mean, pose.covariance + warp))


def overlap_edges(place_map: PlaceMap, node: int, drift: Drift) -> list[Edge]:
    """New edges to the older nodes that see most of the same. `drift` is from this node."""
    layout, scene, edges = place_map.layout, place_map.view(node), []
    among = np.append(drift.is_small[:node], np.zeros(len(layout) - node, bool))
    linked = {e.first for e in place_map.edges if e.second == node and e.kind != EdgeKind.ODOMETRY}
    for other in layout.facing(layout.pose(node), layout.ranges[node], among, _LINKS):
        if other in linked:
            continue
        model, relative = place_map.view(other), layout.pose(other).inverse() @ layout.pose(node)
        metres, radians = drift.metres[other] + _PLAY[0], drift.radians[other] + _PLAY[1]
        expected = UncertainPose.isotropic(relative, metres, radians)
        if pose := link(scene, model, expected, has_true_colour(scene, model)):
            edges.append(Edge(other, node, pose, EdgeKind.OVERLAP))
    return edges


def has_true_colour(a: View, b: View) -> bool:
    """Registration is a property of the camera, which the first views of a run cannot know yet."""
    flags = a.colour_is_registered, b.colour_is_registered
    return all(flags) or (any(flags) and a.camera == b.camera)


def link(scene: View, model: View, expected: UncertainPose, colour: bool) -> UncertainPose | None:
    """model_from_scene from the views alone, if they overlap and bear out what is expected."""
    if mutual_overlap(scene, model, expected.mean).free_space_consistency < _PURE:
        match = coarse_align(scene, model, expected.mean, expected)
        if match.overlap.free_space_consistency < _PURE:
            scene, model = scene.static, model.static
            match = coarse_align(scene, model, expected.mean, expected)
        start = match.pose
    else:
        start = expected.mean
    fit = mutual_overlap(scene, model, start)
    if fit.shared < _LEAST_SHARED or fit.free_space_consistency < _LEAST_PURITY:
        return None
    models, loose = [PlacedView(model, Pose.identity())], UncertainPose.isotropic(start, *_LOOSE)
    alignment = refine(scene, models, start, loose, colour)
    covariance = alignment.pose.covariance
    if alignment.open_directions:
        left = np.eye(6) - alignment.gain
        covariance = covariance + left @ _OPEN @ left.T
    measured = as_measured(UncertainPose(alignment.pose.mean, covariance))
    both = UncertainPose(expected.mean, expected.covariance + covariance)
    return measured if both.mahalanobis_squared(measured.mean) < _CONTRADICTED else None
