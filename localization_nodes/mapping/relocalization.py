"""Places a single view, or declines to."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.finder import Finder
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.registration.view import View

LEAST_SHARED = 0.25
_CLEAR = 1.5  # Log odds of the best place against all others, and against none.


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
    finder = Finder(place_map, view)
    candidates, layout = finder.candidates(), finder.layout
    if not candidates:
        return Relocalization([], False)
    best, *rivals = candidates
    refined, open_directions = finder.polish(best)
    lead = best.score - np.logaddexp.reduce([0.0, *(each.score for each in rivals)])
    placements = [refined, *(each.placement for each in rivals)]
    guesses = [
        Guess(layout.in_map(placement), int(layout.components[placement.node]), candidate.score)
        for placement, candidate in zip(placements, candidates, strict=True)
    ]
    is_sure = lead > _CLEAR and not open_directions and best.evidence.shared > LEAST_SHARED
    return Relocalization(guesses, bool(is_sure))
