"""Proposes nodes from colour: features look each other up by pieces of their descriptors."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.mapping.index.inverted_index import COUNT, START, InvertedIndex
from localization_nodes.tiepoints.features import BINARY_BYTES, Features

_PIECES, _PIECE_WORDS = 16, 2**16
_BUDGET = 100_000
_SAME_FEATURE = 52  # Bits of 256.
# Neighbouring bits of a descriptor are alike, so each piece takes its bits from all over it.
_SCATTERED = np.arange(256).reshape(16, _PIECES).T.ravel()
_ONES = np.array([value.bit_count() for value in range(2**16)], np.uint8)


class ColourIndex:
    """Needs no vocabulary, and so nothing learnt from other places."""

    def __init__(self) -> None:
        self._postings = InvertedIndex(_PIECES * _PIECE_WORDS)
        self._pieces = np.zeros((1024, _PIECES), np.uint16)
        self._nodes = np.zeros(1024, np.int32)
        self._count = 0

    def add(self, node: int, features: Features) -> None:
        pieces, rows = _pieces(features), self._count + np.arange(len(features))
        self._count += len(features)
        if self._count > len(self._nodes):
            self._pieces = np.resize(self._pieces, (2 * self._count, _PIECES))
            self._nodes = np.resize(self._nodes, 2 * self._count)
        self._pieces[rows], self._nodes[rows] = pieces, node
        self._postings.add(_words(pieces), np.repeat(rows, _PIECES))

    def propose(self, features: Features, allowed: Array, count: int) -> list[int]:
        """The `allowed` nodes that share the most features, the best first."""
        if not len(features) or not self._count:
            return []
        pieces, postings = _pieces(features), self._postings
        words = _words(pieces)
        used = np.sort(postings.affordable(words, _BUDGET))
        index = postings.lists, postings.pool, self._pieces, self._nodes
        votes = _vote(*index, pieces, words, used, np.ascontiguousarray(allowed), _ONES)
        return [int(node) for node in np.argsort(-votes, kind="stable")[:count] if votes[node] > 0]


def _pieces(features: Features) -> Array:
    descriptors = features.descriptors
    if descriptors.shape[1] == BINARY_BYTES:
        bits = np.unpackbits(descriptors, axis=1)
    else:
        bits = np.hstack([descriptors > np.roll(descriptors, by, axis=1) for by in (2, 8)])
    return np.ascontiguousarray(np.packbits(bits[:, _SCATTERED], axis=1)).view(np.uint16)


def _words(pieces: Array) -> Array:
    return np.asarray(pieces + _PIECE_WORDS * np.arange(_PIECES)).ravel()


@compiled
def _vote(
    lists: Array,
    pool: Array,
    known: Array,
    nodes: Array,
    pieces: Array,
    words: Array,
    used: Array,
    allowed: Array,
    ones: Array,
) -> Array:
    """A feature votes once for each node that has its like, and the more the nearer that is."""
    votes, last_voter = np.zeros(len(allowed)), np.full(len(allowed), -1)
    for k in used:
        feature, start = k // _PIECES, lists[words[k], START]
        for i in range(start, start + lists[words[k], COUNT]):
            node, distance = nodes[pool[i]], 0
            if node >= len(allowed) or not allowed[node] or last_voter[node] == feature:
                continue
            for piece in range(_PIECES):
                distance += ones[pieces[feature, piece] ^ known[pool[i], piece]]
            if distance < _SAME_FEATURE:
                votes[node] += 1.0 - distance / _SAME_FEATURE
                last_voter[node] = feature
    return votes
