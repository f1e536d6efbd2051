"""Single-frame relocalization, which declines to answer when the place is ambiguous."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.scoring import (
    MIN_OVERLAP,
    margin_of_best,
)
from localization_nodes.mapping.place_recognition.weights import ANSWER_LOG_ODDS
from localization_nodes.registration.surface.view import View


@dataclass(frozen=True, eq=False, slots=True)
class RelocalizationHypothesis:
    """map_from_optical in a component, and its log odds against a place outside the map."""

    pose: UncertainPose
    component: int
    score: float


@dataclass(frozen=True, eq=False, slots=True)
class Relocalization:
    """The hypotheses, the best first. `is_accepted` says that the first is the answer."""

    hypotheses: list[RelocalizationHypothesis]
    is_accepted: bool


def relocalize(place_map: PlaceMap, view: View) -> Relocalization:
    recognizer = PlaceRecognizer(place_map, view)
    candidates, node_poses = recognizer.candidates(), recognizer.node_poses
    if not candidates:
        return Relocalization([], False)
    scores = recognizer.scores(candidates)
    order = np.argsort(-scores, kind="stable")
    (best, *rivals), scores = (candidates[k] for k in order), scores[order]
    refined, open_directions = recognizer.refine(best)
    locations = [refined, *(each.location for each in rivals)]
    hypotheses = [
        RelocalizationHypothesis(
            node_poses.in_map(location), int(node_poses.components[location.node]), score
        )
        for location, score in zip(locations, scores.tolist(), strict=True)
    ]
    is_constrained = not open_directions and best.evidence.overlap > MIN_OVERLAP
    return Relocalization(hypotheses, is_constrained and margin_of_best(scores) > ANSWER_LOG_ODDS)
