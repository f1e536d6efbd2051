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
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.drives import TrackedDrive, is_within, relit, without_colour
from benchmarks.map_data import FITTED_SITES, MapData, Site
from localization_nodes.arrays import Array
from localization_nodes.evaluation.queries import WRONG
from localization_nodes.formats.atomic import write_file
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.node_selection import covering_node
from localization_nodes.mapping.place_map import PlaceMap, median_depth, pack_node
from localization_nodes.mapping.place_recognition import scoring, weights
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.photometric import ColourAgreement
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.settings.mapping import MappingSettings

_RIGHT = 0.2, math.radians(6.0)
_RIDGE = 0.3
_REAL_WEIGHT = 15.0  # Together the real queries then count twice as much as the simulated ones.
# Queries from outside the map count more, so that the fit is best where wrong answers are rare.
_OUTSIDE_WEIGHT = 6.0
# Look-alike places in a simulated building share their paint, so the data cannot show what another
# hue means. It is made to count about as much as an object that has gone.
_MAX_HUE_WEIGHT = -1.0
_USUAL_QUANTILE, _RARE_QUANTILE = 0.95, 0.99


@dataclass(frozen=True)
class LabelledQuery:
    """Its places, and which are right and wrong. Those in between are left out of the fit."""

    places: list[Verification]
    is_right: Array
    is_wrong: Array
    is_real: bool


def keyframe_map(drive: TrackedDrive) -> PlaceMap:
    """From odometry alone, so that it does not depend on the weights."""
    place_map, settings = PlaceMap(), MappingSettings()
    for view, estimate in drive:
        pose, everywhere = estimate.pose.mean @ (drive.mount or Pose.identity()), np.array(True)
        if (
            covering_node(place_map.node_poses, pose, median_depth(view), everywhere, settings)
            is None
        ):
            place_map.add_node(pack_node(estimate.stamp, view, None), pose, 0)
    return place_map


def labelled(
    mapped: TrackedDrive, asked: TrackedDrive, *, is_elsewhere: bool = False
) -> Iterator[LabelledQuery]:
    """Every second frame is depth only, and half of the others are relit."""
    place_map, random = keyframe_map(mapped), np.random.default_rng(0)
    mount = asked.mount or Pose.identity()
    for k, (view, estimate) in enumerate(asked):
        query = without_colour(view) if k % 2 else relit(view, random) if k % 4 else view
        truth, candidates = (
            asked.truth.at(estimate.stamp),
            PlaceRecognizer(place_map, query).candidates(),
        )
        nodes = [mapped.truth.at(place_map.nodes[each.location.node].stamp) for each in candidates]
        is_right, is_wrong = np.zeros(len(nodes), bool), np.full(len(nodes), is_elsewhere)
        for row, (node, each) in enumerate(zip(nodes, candidates, strict=True)):
            if node and truth and not is_elsewhere:
                poses = node @ mount @ each.location.pose.mean, truth @ mount
                is_right[row], is_wrong[row] = (
                    is_within(*poses, _RIGHT),
                    not is_within(*poses, WRONG),
                )
        if is_right.any() or (candidates and is_wrong.all()):
            places = [each.evidence for each in candidates]
            yield LabelledQuery(places, is_right, is_wrong, asked.mount is None)


def site_queries(data: MapData, site: Site) -> Iterator[LabelledQuery]:
    """In the whole map, and in a third of it, so that a third of all queries are from outside."""
    first, second = data.first_day(site), data.second_day(site)
    yield from labelled(first, second)
    yield from labelled(first[len(first) // 10 : len(first) * 9 // 20], second[1:])


def real_queries(data: MapData) -> Iterator[LabelledQuery]:
    desk, hall = data.recorded("fr1_xyz"), data.recorded("hololens_hall")
    yield from labelled(desk[:200], desk[200::3])
    # The hall is walked once, so a sparse map stands in for another visit.
    yield from labelled(hall[::16], hall[4::3])
    yield from labelled(hall[186:], hall[:186:2])
    yield from labelled(hall, desk[::10], is_elsewhere=True)


def with_poorer_colour(queries: list[LabelledQuery]) -> list[LabelledQuery]:
    """And some again as if colour were not registered to depth, or the map had no colour images."""

    def changed(query: LabelledQuery, how: Callable[..., ColourAgreement]) -> LabelledQuery:
        return replace(query, places=[replace(p, colour=how(p.colour)) for p in query.places])

    coloured = [each for each in queries if any(place.tie_inliers for place in each.places)]
    unregistered = [changed(each, partial(replace, other_texture=0.0)) for each in coloured[::3]]
    return (
        queries + unregistered + [changed(q, lambda _: ColourAgreement()) for q in coloured[1::6]]
    )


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
    upper = dict.fromkeys(against, 0.0) | {"other_hue": _MAX_HUE_WEIGHT, "bias": math.inf}
    bounds = [(-math.inf, upper[name]) if name in upper else (0.0, math.inf) for name in names]
    importance = np.array([_REAL_WEIGHT if query.is_real else 1.0 for query in queries])
    importance *= [1.0 if query.is_right.any() else _OUTSIDE_WEIGHT for query in queries]
    table, owner, target = np.array(rows), np.array(owners), np.array(targets)
    ridge = _RIDGE * np.not_equal(names, "bias")

    def loss(values: Array) -> tuple[float, Array]:
        scores = table @ values
        odds = np.exp(np.minimum(scores, 60.0))
        totals = 1.0 + np.bincount(owner, odds)
        cost = importance @ np.log(totals) - (importance[owner] * target) @ scores
        gradient = table.T @ (importance[owner] * (odds / totals[owner] - target))
        return cost + ridge @ values**2, gradient + 2.0 * ridge * values

    best = minimize(loss, np.zeros(len(names)), jac=True, method="L-BFGS-B", bounds=bounds).x
    best[names.index("bias")] += math.log(_OUTSIDE_WEIGHT)  # Prior correction, back to true odds.
    return {name: round(float(value), 2) + 0.0 for name, value in zip(names, best, strict=True)}


def weights_module(queries: Sequence[LabelledQuery]) -> str:
    alone = fit(queries, among_rivals=False)
    right = (query.places[k] for query in queries for k in np.flatnonzero(query.is_right)[:1])
    conflicts = [
        -sum(alone[name] * term for name, term in scoring.conflict_terms(place).items())
        for place in right
    ]
    usual, rare = np.quantile(conflicts, (_USUAL_QUANTILE, _RARE_QUANTILE))
    lines = ['"""Log odds per term of `scoring`. Written by `benchmarks.fit_place_recognition`."""']
    for name, table in (("ALONE", alone), ("AMONG_RIVALS", fit(queries, among_rivals=True))):
        lines += ["", f"{name} = {{", *(f'    "{k}": {v},' for k, v in table.items()), "}"]
    lines += [
        "",
        f"# The {_USUAL_QUANTILE} and {_RARE_QUANTILE} quantiles of the conflict at right places.",
        f"USUAL_CONFLICT, RARE_CONFLICT = {usual:.1f}, {rare:.1f}",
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
    queries = kept(data.file("queries_real"), partial(real_queries, data))
    for site in FITTED_SITES:
        queries += kept(data.file(f"queries_{site.seed}"), partial(site_queries, data, site))
    write_file(Path(weights.__file__), weights_module(with_poorer_colour(queries)))
    print(f"{len(queries)} queries: {weights.__file__}")


if __name__ == "__main__":
    main()
