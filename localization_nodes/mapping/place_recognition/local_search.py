"""The search around a pose that a person, or odometry, gave."""

from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.graph.elements import NodePoses, Placement
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.global_search import Candidate, PlaceRecognizer
from localization_nodes.mapping.place_recognition.multi_hypothesis import PlaceHypothesis, Standing
from localization_nodes.mapping.place_recognition.relocalization import LEAST_SHARED
from localization_nodes.registration.surface.view import View

_NODE_REACH = 3.0
_POSSIBLE = 22.5  # Chi-square, 6 degrees of freedom, 99.9%.
_WORST_MISFIT = 10.0


def nodes_near(layout: NodePoses, where: Placement) -> Array:
    """Flags those that a camera within the covariance could share a view with."""
    pose = layout.in_map(where)
    reach = _NODE_REACH + 3.0 * pose.covariance.diagonal()[:3].max() ** 0.5
    return np.asarray(layout.beside(where.node) & (layout.offsets(pose.mean)[0] < reach))


def is_possible(layout: NodePoses, expected: Placement, found: Placement) -> bool:
    return layout.in_map(expected).mahalanobis_squared(layout.in_map(found).mean) < _POSSIBLE


def search_near(place_map: PlaceMap, view: View, hint: Placement) -> Standing:
    """The best place within the hint's covariance wins, however many others look the same."""
    layout = place_map.layout
    prior = layout.in_map(hint)

    def surprise(candidate: Candidate) -> float:
        return prior.mahalanobis_squared(layout.in_map(candidate.placement).mean)

    finder = PlaceRecognizer(place_map, view, nodes_near(layout, hint))
    fitting = [
        each
        for each in finder.candidates(hints=[hint])
        if is_possible(layout, hint, each.placement)
        and each.evidence.misfit < _WORST_MISFIT
        and each.evidence.shared > LEAST_SHARED
    ]
    if not fitting:
        return Standing()
    best = max(fitting, key=lambda each: each.score - surprise(each) / 2)
    start = Placement(
        best.placement.node, UncertainPose(best.placement.pose.mean, prior.covariance)
    )
    refined, _ = finder.polish(replace(best, placement=start))
    return Standing([PlaceHypothesis(refined, 0.0)], replace(best, placement=refined))
