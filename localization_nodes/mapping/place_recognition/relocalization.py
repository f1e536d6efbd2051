"""Places a single view, or declines to."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.relative_score import contrasted_scores, lead_of
from localization_nodes.registration.surface.view import View

LEAST_SHARED = 0.25
_CLEAR = 2.0  # Log odds of the best place against all others, and against none.


@dataclass(frozen=True, eq=False, slots=True)
class Guess:
    """map_from_optical in a component, and its log odds against a place outside the map."""

    pose: UncertainPose
    component: int
    score: float


@dataclass(frozen=True, eq=False, slots=True)
class Relocalization:
    """The hypotheses, the best first. `is_sure` says that the first is the answer."""

    guesses: list[Guess]
    is_sure: bool


def relocalize(place_map: PlaceMap, view: View) -> Relocalization:
    finder = PlaceRecognizer(place_map, view)
    candidates, layout = finder.candidates(), finder.layout
    if not candidates:
        return Relocalization([], False)
    scores = contrasted_scores(candidates)
    order = np.argsort(-scores, kind="stable")
    (best, *rivals), scores = (candidates[k] for k in order), scores[order]
    refined, open_directions = finder.polish(best)
    placements = [refined, *(each.placement for each in rivals)]
    guesses = [
        Guess(layout.in_map(placement), int(layout.components[placement.node]), score)
        for placement, score in zip(placements, scores.tolist(), strict=True)
    ]
    is_whole = not open_directions and best.evidence.shared > LEAST_SHARED
    return Relocalization(guesses, is_whole and lead_of(0, scores) > _CLEAR)
