"""Proposes poses from shape alone: a view's words vote for a node's corner and a shift along it."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.mapping.index.inverted_index import COUNT, START, InvertedIndex
from localization_nodes.mapping.index.plane_pair_descriptor import (
    STEP,
    STEPS,
    WORDS,
    corners,
    describe,
)
from localization_nodes.registration.surface.view import View

_NODE_CORNERS, _QUERY_CORNERS = 4, 5
_BLUR = 0.2
_BUDGET = 200_000  # Votes for each corner of a query.
_SHIFTS = 64
_PER_CORNER = 40


@dataclass(frozen=True, eq=False, slots=True)
class Proposals:
    """Nodes (n,), poses node_from_optical (n, 4, 4) and votes (n,), the best first."""

    nodes: Array
    poses: Array
    votes: Array


class ShapeIndex:
    def __init__(self) -> None:
        self._postings = InvertedIndex(WORDS)
        self._frames: list[Array] = []  # optical_from_corner
        self._nodes = np.zeros(0, np.int64)
        self._sizes = np.zeros(0)

    def add(self, node: int, view: View) -> None:
        for corner in corners(view.segments, _NODE_CORNERS):
            words, steps = describe(view, corner)
            self._postings.add(words, len(self._frames) * STEPS + steps)
            self._frames.append(corner.frame.inverse().matrix())
            self._nodes = np.append(self._nodes, node)
            self._sizes = np.append(self._sizes, len(words))

    def propose(self, view: View, allowed: Array) -> Proposals:
        """`allowed` has a flag for each node."""
        nodes, poses, votes = [], [], []
        # A cluttered node collects many votes by chance.
        worth = np.append(allowed, False)[np.minimum(self._nodes, len(allowed))]
        worth = worth / (self._sizes + 100.0) ** 0.25
        postings, tally = self._postings, np.zeros((len(self._nodes), _SHIFTS), np.float32)
        for corner in corners(view.segments, _QUERY_CORNERS, both_ways=True):
            words, steps = describe(view, corner, _BLUR)
            used = postings.affordable(words, _BUDGET)
            peaks, shifts = _vote(postings.lists, postings.pool, words[used], steps[used], tally)
            peaks *= worth
            best = np.argsort(-peaks, kind="stable")[:_PER_CORNER]
            best = best[peaks[best] > 0.0]
            moved = np.tile(corner.frame.matrix(), (len(best), 1, 1))
            moved[:, 0, 3] += STEP * shifts[best]
            poses += [self._frames[k] @ pose for k, pose in zip(best, moved, strict=True)]
            nodes += self._nodes[best].tolist()
            votes += peaks[best].tolist()
        order = np.argsort(np.negative(votes), kind="stable")
        return Proposals(
            np.array(nodes, np.int64)[order],
            np.array(poses).reshape(-1, 4, 4)[order],
            np.array(votes)[order],
        )


@compiled
def _vote(
    lists: Array, pool: Array, words: Array, steps: Array, tally: Array
) -> tuple[Array, Array]:
    """For each corner, the most votes that one shift has, and that shift. Leaves `tally` zero."""
    totals = np.zeros(len(tally), np.float32)
    for k in range(len(words)):
        start, count = lists[words[k], START], lists[words[k], COUNT]
        rarity = np.float32(np.log(1.0 + len(tally) / (count + 1.0)))
        for i in range(start, start + count):
            corner, shift = pool[i] // STEPS, pool[i] % STEPS - steps[k] + _SHIFTS // 2
            if 0 <= shift < _SHIFTS:
                tally[corner, shift] += rarity
                totals[corner] += rarity
    peaks, shifts = np.zeros(len(tally)), np.zeros(len(tally))
    for corner in range(len(tally)):
        if totals[corner] == 0.0:
            continue
        for shift in range(1, _SHIFTS - 1):
            before, after = tally[corner, shift - 1], tally[corner, shift + 1]
            votes = tally[corner, shift] + 0.7 * (before + after)
            if votes > peaks[corner]:
                peaks[corner] = votes
                shifts[corner] = shift - _SHIFTS // 2 + (after - before) / votes
        for shift in range(_SHIFTS):
            tally[corner, shift] = 0.0
    return peaks, shifts
