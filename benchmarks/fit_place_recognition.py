"""Fits the weights of place recognition: `python -m benchmarks.fit_place_recognition [DATA]`.

The model is a conditional logit. Each query chooses among its verified places and "not in the map",
whose score is 0. The result replaces `mapping/place_recognition/weights.py`.
"""

import argparse
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.drives import (
    Survey,
    TrackedDrive,
    as_single_frame,
    is_within,
    relit,
    without_colour,
)
from benchmarks.map_data import FITTED_SITES, MapData, Site
from localization_nodes.arrays import Array
from localization_nodes.evaluation.queries import WRONG
from localization_nodes.formats.atomic import write_file
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.node_selection import covering_node
from localization_nodes.mapping.place_map import PlaceMap, median_depth, pack_node
from localization_nodes.mapping.place_recognition import scoring, weights
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.photometric import ColourAgreement
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.mapping.recalibration import MapCalibration
from localization_nodes.self_calibration.correction import corrected
from localization_nodes.self_calibration.result import settings_text
from localization_nodes.settings.mapping import MappingSettings

_RIGHT = 0.2, math.radians(6.0)
_RIDGE = 0.3
_REAL_WEIGHT = 15.0  # Together the real queries then count twice as much as the simulated ones.
# Queries from outside the map count more, so that the fit is best where wrong answers are rare.
_OUTSIDE_WEIGHT = 6.0
_WRONG_SHARE = 0.001
# Look-alike places in a simulated building share their paint, so the data cannot show what another
# hue means. It is made to count about as much as an object that has gone.
_HUE_WEIGHT = -1.0
_USUAL_QUANTILE, _RARE_QUANTILE = 0.95, 0.99


@dataclass(frozen=True)
class LabelledQuery:
    """Its places, and which are right and wrong. Those in between are left out of the fit."""

    places: list[Verification]
    is_right: Array
    is_wrong: Array
    weight: float = 1.0


def keyframe_map(drive: TrackedDrive) -> PlaceMap:
    """From odometry alone, for drives of which frames are left out."""
    place_map, settings = PlaceMap(), MappingSettings()
    final = drive.steps[-1][0].correction
    place_map.calibration = "" if final is None else settings_text(final)
    for view, estimate in drive:
        pose, everywhere = estimate.pose.mean, np.array(True)
        if (
            covering_node(place_map.node_poses, pose, median_depth(view), everywhere, settings)
            is None
        ):
            kept = view if final is None else corrected(view, final)
            place_map.add_node(pack_node(estimate.stamp, kept, None), pose, 0)
    return place_map


def labelled(
    place_map: PlaceMap, truth: Trajectory | None, asked: TrackedDrive, allowed: Array | None = None
) -> Iterator[LabelledQuery]:
    """`truth` is that of the map's drive, or None in another building.

    One frame in three has colour, and half of those are relit.
    """
    calibration, random = MapCalibration(place_map, False), np.random.default_rng(0)
    mount = asked.mount or Pose.identity()
    for k, (view, estimate) in enumerate(asked):
        query = without_colour(view) if k % 3 else relit(view, random) if k % 2 else view
        query, true_pose = (
            calibration.adapted(as_single_frame(query)),
            asked.truth.at(estimate.stamp),
        )
        candidates = PlaceRecognizer(place_map, query, allowed).candidates()
        is_right, is_wrong = np.zeros(len(candidates), bool), np.full(len(candidates), not truth)
        for row, each in enumerate(candidates):
            node = truth and truth.at(place_map.nodes[each.location.node].stamp)
            if node and true_pose:
                poses = node @ mount @ each.location.pose.mean, true_pose @ mount
                is_right[row], is_wrong[row] = (
                    is_within(*poses, _RIGHT),
                    not is_within(*poses, WRONG),
                )
        if is_right.any() or (candidates and is_wrong.all()):
            places = [each.evidence for each in candidates]
            yield LabelledQuery(places, is_right, is_wrong)


def site_queries(data: MapData, site: Site) -> Iterator[LabelledQuery]:
    """In the whole map, and in a third of it, so that a third of all queries are from outside."""
    first, second = data.first_day(site), data.second_day(site)
    place_map = Survey(first).map
    shares = np.linspace(0.0, 1.0, len(place_map))
    yield from labelled(place_map, first.truth, second)
    yield from labelled(place_map, first.truth, second[1:], (shares > 0.1) & (shares < 0.45))


def real_queries(data: MapData) -> Iterator[LabelledQuery]:
    desk, hall = data.recorded("fr1_xyz"), data.recorded("hololens_hall")
    queries = chain(
        labelled(keyframe_map(desk[:200]), desk.truth, desk[200::3]),
        # The hall is walked once, so a sparse map stands in for another visit.
        labelled(keyframe_map(hall[::16]), hall.truth, hall[4::3]),
        labelled(keyframe_map(hall[186:]), hall.truth, hall[:186:2]),
        labelled(keyframe_map(hall), None, desk[::10]),
    )
    yield from (replace(each, weight=_REAL_WEIGHT) for each in queries)
    # A plain box looks alike from each side. These views are all of one object, and weigh little.
    cabinet = data.recorded("fr3_cabinet")
    yield from labelled(keyframe_map(cabinet[:20]), cabinet.truth, cabinet[20:])


def with_poorer_colour(queries: list[LabelledQuery]) -> list[LabelledQuery]:
    """And some again as if colour were not registered, or there were no images, or no features."""

    def changed(query: LabelledQuery, how: Callable[[Verification], Verification]) -> LabelledQuery:
        return replace(query, places=list(map(how, query.places)))

    def unregistered(place: Verification) -> Verification:
        return replace(place, colour=replace(place.colour, other_texture=0.0))

    coloured = [each for each in queries if any(place.tie_inliers for place in each.places)]
    return [
        *queries,
        *(changed(each, unregistered) for each in coloured[::3]),
        *(changed(each, partial(replace, colour=ColourAgreement())) for each in coloured[1::6]),
        *(changed(each, partial(replace, tie_inliers=0)) for each in coloured[2::6]),
    ]


def fit(queries: Sequence[LabelledQuery], *, among_rivals: bool) -> dict[str, float]:
    """Maximum likelihood with a ridge. No weight may have the sign that its term cannot mean."""
    rows, targets, owners = [], [], []
    for number, query in enumerate(queries):
        rarity = scoring.rarity_terms(query.places) if among_rivals else {}
        for k in np.flatnonzero(query.is_right | query.is_wrong):
            terms = scoring.own_terms(query.places[k]) | {name: v[k] for name, v in rarity.items()}
            rows.append(list(terms.values()))
            targets.append(query.is_right[k] / max(query.is_right.sum(), 1))
            owners.append(number)
    names, sample = list(terms), queries[0].places[0]
    against = scoring.conflict_terms(sample) | scoring.coverage_terms(sample)
    limits = dict.fromkeys(against, (-math.inf, 0.0))
    limits |= {"other_hue": (_HUE_WEIGHT, _HUE_WEIGHT), "bias": (-math.inf, math.inf)}
    bounds = [limits.get(name, (0.0, math.inf)) for name in names]
    importance = np.array([query.weight for query in queries])
    emphasis = np.array([1.0 if query.is_right.any() else _OUTSIDE_WEIGHT for query in queries])
    table, owner, target = np.array(rows), np.array(owners), np.array(targets)
    ridge = _RIDGE * np.not_equal(names, "bias")

    def loss(values: Array, importance: Array) -> tuple[float, Array]:
        scores = table @ values
        odds = np.exp(np.minimum(scores, 60.0))
        totals = 1.0 + np.bincount(owner, odds)
        cost = importance @ np.log(totals) - (importance[owner] * target) @ scores
        gradient = table.T @ (importance[owner] * (odds / totals[owner] - target))
        return cost + ridge @ values**2, gradient + 2.0 * ridge * values

    solve = partial(minimize, loss, jac=True, method="L-BFGS-B")
    best = solve(np.zeros(len(names)), importance * emphasis, bounds=bounds).x
    # The bias again, with each query counted once, so that the scores are true odds.
    held = [limits[n] if n == "bias" else (v, v) for n, v in zip(names, best, strict=True)]
    best = solve(best, np.ones(len(queries)), bounds=held).x
    return {name: round(float(value), 2) + 0.0 for name, value in zip(names, best, strict=True)}


def answer_margin(queries: Sequence[LabelledQuery], table: dict[str, float]) -> float:
    """The least at which no more than the allowed share of the queries is answered wrongly."""
    wrong = []
    for query in queries:
        scores = scoring.scores_among_rivals(query.places, table)
        if query.is_wrong[scores.argmax()]:
            wrong.append(scoring.margin_of_best(scores))
    return sorted(wrong, reverse=True)[int(_WRONG_SHARE * len(queries))]


def weights_module(real: list[LabelledQuery], simulated: list[LabelledQuery]) -> str:
    queries = real + simulated
    augmented = with_poorer_colour(queries)
    alone, among_rivals = (fit(augmented, among_rivals=choice) for choice in (False, True))
    right = (query.places[k] for query in queries for k in np.flatnonzero(query.is_right)[:1])
    conflicts = [
        -sum(alone[name] * term for name, term in scoring.conflict_terms(place).items())
        for place in right
    ]
    usual, rare = np.quantile(conflicts, (_USUAL_QUANTILE, _RARE_QUANTILE))
    lines = ['"""Log odds per term of `scoring`. Written by `benchmarks.fit_place_recognition`."""']
    for name, table in (("ALONE", alone), ("AMONG_RIVALS", among_rivals)):
        lines += ["", f"{name} = {{", *(f'    "{k}": {v},' for k, v in table.items()), "}"]
    lines += [
        "",
        f"# The {_USUAL_QUANTILE} and {_RARE_QUANTILE} quantiles of the conflict at right places.",
        f"USUAL_CONFLICT, RARE_CONFLICT = {usual:.1f}, {rare:.1f}",
        f"# The margin at which {_WRONG_SHARE:.1%} of simulated queries are answered wrongly.",
        f"ANSWER_LOG_ODDS = {answer_margin(simulated, among_rivals):.1f}",
    ]
    return "\n".join(lines) + "\n"


def kept(path: Path | None, make: Callable[[], Iterator[LabelledQuery]]) -> list[LabelledQuery]:
    if path and path.exists():
        return [LabelledQuery(**fields) for fields in pickle.loads(path.read_bytes())]
    queries = list(make())
    if path:
        write_file(path, pickle.dumps(list(map(vars, queries))))
    return queries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    MapData.add_arguments(parser)
    data = MapData.of(parser.parse_args())
    real, simulated = kept(data.file("queries_real"), partial(real_queries, data)), []
    for site in FITTED_SITES:
        simulated += kept(data.file(f"queries_{site.seed}"), partial(site_queries, data, site))
    write_file(Path(weights.__file__), weights_module(real, simulated))
    print(f"{len(real) + len(simulated)} queries: {weights.__file__}")


if __name__ == "__main__":
    main()
