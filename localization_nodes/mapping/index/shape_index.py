"""Proposes poses from depth alone, by Hough voting for a node's plane pair and a shift along it."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.mapping.index.inverted_index import COUNT, START, InvertedIndex
from localization_nodes.mapping.index.plane_pair_descriptor import (
    STEP,
    STEPS,
    WORDS,
    describe,
    plane_pairs,
)
from localization_nodes.registration.surface.view import View

_NODE_PAIRS, _QUERY_PAIRS = 4, 5
_SOFT_ASSIGNMENT = 0.2
_MAX_POSTINGS = 200_000  # Votes for each plane pair of a query.
_SHIFTS = 64
_PROPOSALS_PER_PAIR = 40


@dataclass(frozen=True, eq=False, slots=True)
class Proposals:
    """Nodes (n,), poses node_from_optical (n, 4, 4) and votes (n,), the best first."""

    nodes: Array
    poses: Array
    votes: Array


class ShapeIndex:
    def __init__(self) -> None:
        self._inverted = InvertedIndex(WORDS)
        self._frames: list[Array] = []  # optical_from_pair
        self._nodes = np.zeros(0, np.int64)
        self._sizes = np.zeros(0)

    def add(self, node: int, view: View) -> None:
        for pair in plane_pairs(view.segments, _NODE_PAIRS):
            words, steps = describe(view, pair)
            self._inverted.add(words, len(self._frames) * STEPS + steps)
            self._frames.append(pair.frame.inverse().matrix())
            self._nodes = np.append(self._nodes, node)
            self._sizes = np.append(self._sizes, len(words))

    def propose(self, view: View, allowed: Array) -> Proposals:
        """`allowed` has a flag for each node."""
        nodes, poses, votes = [], [], []
        # A cluttered node collects many votes by chance.
        weights = np.append(allowed, False)[np.minimum(self._nodes, len(allowed))]
        weights = weights / (self._sizes + 100.0) ** 0.25
        inverted, accumulator = self._inverted, np.zeros((len(self._nodes), _SHIFTS), np.float32)
        for pair in plane_pairs(view.segments, _QUERY_PAIRS, both_ways=True):
            words, steps = describe(view, pair, _SOFT_ASSIGNMENT)
            used = inverted.rarest_within(words, _MAX_POSTINGS)
            peaks, shifts = _vote(
                inverted.lists, inverted.pool, words[used], steps[used], accumulator
            )
            peaks *= weights
            best = np.argsort(-peaks, kind="stable")[:_PROPOSALS_PER_PAIR]
            best = best[peaks[best] > 0.0]
            moved = np.tile(pair.frame.matrix(), (len(best), 1, 1))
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
    lists: Array, pool: Array, words: Array, steps: Array, accumulator: Array
) -> tuple[Array, Array]:
    """Each plane pair's peak of IDF-weighted votes, and its shift. Leaves `accumulator` zero."""
    totals = np.zeros(len(accumulator), np.float32)
    for k in range(len(words)):
        start, count = lists[words[k], START], lists[words[k], COUNT]
        idf = np.float32(np.log(1.0 + len(accumulator) / (count + 1.0)))
        for i in range(start, start + count):
            pair, shift = pool[i] // STEPS, pool[i] % STEPS - steps[k] + _SHIFTS // 2
            if 0 <= shift < _SHIFTS:
                accumulator[pair, shift] += idf
                totals[pair] += idf
    peaks, shifts = np.zeros(len(accumulator)), np.zeros(len(accumulator))
    for pair in range(len(accumulator)):
        if totals[pair] == 0.0:
            continue
        for shift in range(1, _SHIFTS - 1):
            before, after = accumulator[pair, shift - 1], accumulator[pair, shift + 1]
            votes = accumulator[pair, shift] + 0.7 * (before + after)
            if votes > peaks[pair]:
                peaks[pair] = votes
                shifts[pair] = shift - _SHIFTS // 2 + (after - before) / votes
        for shift in range(_SHIFTS):
            accumulator[pair, shift] = 0.0
    return peaks, shifts
