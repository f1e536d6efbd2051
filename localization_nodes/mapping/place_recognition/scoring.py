"""From a verification to the log odds of a place, against one that is not in the map.

The score is linear in the terms below. `benchmarks/fit_place_recognition.py` fits its weights.
A share enters by its logarithm, since one object is one event however many samples it has.
"""

from collections.abc import Mapping, Sequence
from math import log1p

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.mapping.place_recognition import weights
from localization_nodes.mapping.place_recognition.verification import (
    ATTACHED,
    CUT_OFF,
    IN_FREE_SPACE,
    INLIER,
    MISALIGNED,
    MOVABLE,
    OCCLUDED,
    TRIM,
    UNSEEN,
    WALL,
    Verification,
)

MIN_OVERLAP = 0.25
_TINY_SHARE, _SMALL_SHARE, _LARGE_SHARE = 0.004, 0.02, 0.1
_CHANCE_TIES, _MANY_TIES = 3, 10
ENOUGH_RIVALS = 4  # With fewer, much fits only one place by chance.


def conflict_terms(evidence: Verification) -> dict[str, float]:
    """What speaks against the place. Walls never move, fixtures seldom, and other things often."""
    forward, backward, colour = evidence.forward, evidence.backward, evidence.colour
    shares = {
        "misaligned": forward[:, MISALIGNED],
        "appeared": forward[:, IN_FREE_SPACE],
        "vanished": backward[:, IN_FREE_SPACE],
    }
    terms = {"other_texture": colour.other_texture, "other_hue": colour.other_hue}
    terms = {name: log1p(share / _SMALL_SHARE) for name, share in terms.items()}
    for verdict, by_kind in shares.items():
        wall, cut_off, trim, attached, movable = by_kind.tolist()
        terms[f"{verdict}_wall"] = log1p(wall / _SMALL_SHARE)
        terms[f"{verdict}_fixed"] = log1p((wall + trim + attached) / _TINY_SHARE)
        terms[f"{verdict}_cut_off"] = log1p(cut_off / _SMALL_SHARE)
        terms[f"{verdict}_movable"] = log1p(movable / _SMALL_SHARE)
    # A wall or an object of the nodes that the view has a little elsewhere, or in another shape.
    terms["altered_wall"] = log1p(backward[WALL, MISALIGNED] / _TINY_SHARE)
    terms["altered_movable"] = log1p(backward[MOVABLE, MISALIGNED] / _SMALL_SHARE)
    return terms


def coverage_terms(evidence: Verification) -> dict[str, float]:
    """What the nodes cannot judge, which leaves room for a chance fit."""
    return {
        "unseen": log1p(evidence.forward[:, UNSEEN].sum() / _LARGE_SHARE),
        "occluded": log1p(evidence.forward[:, OCCLUDED].sum() / _SMALL_SHARE),
    }


def support_terms(evidence: Verification) -> dict[str, float]:
    """What speaks for the place. Walls and floors fit anywhere, and do not."""
    return {
        "objects": log1p(evidence.forward[ATTACHED:, INLIER].sum() / _LARGE_SHARE),
        "trim": log1p(evidence.forward[TRIM, INLIER] / _TINY_SHARE),
        "nodes_movable": log1p(evidence.backward[MOVABLE, INLIER] / _LARGE_SHARE),
        "same_texture": log1p(evidence.colour.same_texture / _SMALL_SHARE),
        "tie_points": log1p(max(evidence.tie_inliers - _CHANCE_TIES, 0) / _MANY_TIES),
    }


def rarity_terms(rivals: Sequence[Verification]) -> dict[str, Array]:
    """For each of a view's places: how rare in the building the things are that fit there."""
    verdicts, kinds = np.array([each.verdicts for each in rivals]), rivals[0].kinds
    fits = (verdicts == INLIER).astype(np.float32)
    fails = ((verdicts != INLIER) & (verdicts != UNSEEN)).astype(np.float32)
    frequencies, count = np.maximum(fits.sum(axis=0), 1.0), len(rivals)
    trust = min((count - 1) / ENOUGH_RIVALS, 1.0)
    terms = {}
    groups = {"walls": (WALL, TRIM), "cut_off": (CUT_OFF,), "objects": (ATTACHED, MOVABLE)}
    for name, members in groups.items():
        shares = fits * np.isin(kinds, members) / max(len(kinds), 1)
        # What fits here and is contradicted at the rival that is hardest to tell from here.
        decisive = (shares @ fails.T + np.eye(count)).min(axis=1)
        terms[f"decisive_{name}"] = trust * np.log1p(decisive / _SMALL_SHARE)
    unique = (fits * (frequencies == 1) * (kinds > TRIM)).mean(axis=1)
    return terms | {"unique_objects": trust * np.log1p(unique / _SMALL_SHARE)}


def own_terms(evidence: Verification) -> dict[str, float]:
    return (
        conflict_terms(evidence)
        | coverage_terms(evidence)
        | support_terms(evidence)
        | {"bias": 1.0}
    )


def score_alone(evidence: Verification) -> float:
    """Where there are no rivals to tell rarity from."""
    return float(_weighted(own_terms(evidence), weights.ALONE))


def scores_among_rivals(
    rivals: Sequence[Verification], table: Mapping[str, float] = weights.AMONG_RIVALS
) -> Array:
    """Of one view at distinct places."""
    own = np.array([_weighted(own_terms(each), table) for each in rivals])
    return np.asarray(own + _weighted(rarity_terms(rivals), table))


def score_of_ties(evidence: Verification) -> float:
    return weights.AMONG_RIVALS["tie_points"] * support_terms(evidence)["tie_points"]


def margin_of_best(scores: Array) -> float:
    """The posterior log odds of the best place against all others, and against none."""
    best, *others = np.sort(scores)[::-1]
    return float(best - np.logaddexp.reduce([0.0, *others]))


def conflict(evidence: Verification) -> float:
    return -float(_weighted(conflict_terms(evidence), weights.ALONE))


def excess_conflict(evidence: Verification) -> float:
    """Positive if the conflict is unusual for a right place, and nothing outweighs it."""
    return min(conflict(evidence) - weights.USUAL_CONFLICT, -score_alone(evidence))


def is_contradicted(evidence: Verification) -> bool:
    return excess_conflict(evidence) > weights.RARE_CONFLICT - weights.USUAL_CONFLICT


def evidence_of(evidence: Verification) -> float:
    """The score, but negative only for an unusual conflict: a gap in the map says nothing."""
    score = score_alone(evidence)
    return score if score > 0.0 else -max(excess_conflict(evidence), 0.0)


def _weighted(terms: Mapping[str, float | Array], table: Mapping[str, float]) -> float | Array:
    return sum(table.get(name, 0.0) * value for name, value in terms.items())
