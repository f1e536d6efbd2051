"""Place recognition within the Mahalanobis gate of an initial or predicted pose."""

from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.graph.elements import MapLocation, NodePoses
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.global_search import Candidate, PlaceRecognizer
from localization_nodes.mapping.place_recognition.multi_hypothesis import (
    HypothesisRanking,
    PlaceHypothesis,
)
from localization_nodes.mapping.place_recognition.scoring import MIN_OVERLAP, is_contradicted
from localization_nodes.registration.surface.view import View

_MAX_NODE_DISTANCE = 3.0
MAX_CHI2 = 22.5  # Chi-square, 6 degrees of freedom, 99.9%.


def nodes_near(node_poses: NodePoses, current: MapLocation) -> Array:
    """Flags those that a camera within the covariance could share a view with."""
    pose = node_poses.in_map(current)
    radius = _MAX_NODE_DISTANCE + 3.0 * pose.covariance.diagonal()[:3].max() ** 0.5
    return np.asarray(
        node_poses.in_component_of(current.node) & (node_poses.offsets(pose.mean)[0] < radius)
    )


def passes_gate(node_poses: NodePoses, expected: MapLocation, found: MapLocation) -> bool:
    return node_poses.in_map(expected).mahalanobis_squared(node_poses.in_map(found).mean) < MAX_CHI2


def search_near(place_map: PlaceMap, view: View, initial_pose: MapLocation) -> HypothesisRanking:
    """The best place within the initial pose's gate is taken, however many others look the same."""
    node_poses = place_map.node_poses
    prior = node_poses.in_map(initial_pose)

    def chi2(candidate: Candidate) -> float:
        return prior.mahalanobis_squared(node_poses.in_map(candidate.location).mean)

    recognizer = PlaceRecognizer(place_map, view, nodes_near(node_poses, initial_pose))
    fitting = [
        each
        for each in recognizer.candidates(seeds=[initial_pose])
        if passes_gate(node_poses, initial_pose, each.location)
        and not is_contradicted(each.evidence)
        and each.evidence.overlap > MIN_OVERLAP
    ]
    if not fitting:
        return HypothesisRanking()
    best = max(fitting, key=lambda each: each.score - chi2(each) / 2)
    start = MapLocation(
        best.location.node, UncertainPose(best.location.pose.mean, prior.covariance)
    )
    refined, _ = recognizer.refine(replace(best, location=start))
    return HypothesisRanking([PlaceHypothesis(refined)], replace(best, location=refined))
