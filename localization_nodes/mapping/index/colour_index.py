"""Proposes nodes from colour, by multi-index hashing of binary feature descriptors."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.mapping.index.inverted_index import COUNT, START, InvertedIndex
from localization_nodes.tiepoints.features import BINARY_BYTES, Features

_SUBSTRINGS, _WORDS_PER_SUBSTRING = 16, 2**16
_MAX_POSTINGS = 100_000
_MAX_HAMMING_DISTANCE = 52  # Bits of 256.
# Neighbouring bits of a descriptor are alike, so each substring takes its bits from all over it.
_BIT_ORDER = np.arange(256).reshape(16, _SUBSTRINGS).T.ravel()
_POPCOUNT = np.array([value.bit_count() for value in range(2**16)], np.uint8)


class ColourIndex:
    """Needs no vocabulary, and so nothing learnt from other places."""

    def __init__(self) -> None:
        self._inverted = InvertedIndex(_SUBSTRINGS * _WORDS_PER_SUBSTRING)
        self._substrings = np.zeros((1024, _SUBSTRINGS), np.uint16)
        self._nodes = np.zeros(1024, np.int32)
        self._count = 0

    def add(self, node: int, features: Features) -> None:
        substrings, rows = _substrings(features), self._count + np.arange(len(features))
        self._count += len(features)
        if self._count > len(self._nodes):
            self._substrings = np.resize(self._substrings, (2 * self._count, _SUBSTRINGS))
            self._nodes = np.resize(self._nodes, 2 * self._count)
        self._substrings[rows], self._nodes[rows] = substrings, node
        self._inverted.add(_words(substrings), np.repeat(rows, _SUBSTRINGS))

    def propose(self, features: Features, allowed: Array, count: int) -> list[int]:
        """The `allowed` nodes that share the most features, the best first."""
        if not len(features) or not self._count:
            return []
        substrings, inverted = _substrings(features), self._inverted
        words = _words(substrings)
        used = np.sort(inverted.rarest_within(words, _MAX_POSTINGS))
        index = inverted.lists, inverted.pool, self._substrings, self._nodes
        votes = _vote(*index, substrings, words, used, np.ascontiguousarray(allowed), _POPCOUNT)
        return [int(node) for node in np.argsort(-votes, kind="stable")[:count] if votes[node] > 0]


def _substrings(features: Features) -> Array:
    descriptors = features.descriptors
    if descriptors.shape[1] == BINARY_BYTES:
        bits = np.unpackbits(descriptors, axis=1)
    else:
        bits = np.hstack([descriptors > np.roll(descriptors, by, axis=1) for by in (2, 8)])
    return np.ascontiguousarray(np.packbits(bits[:, _BIT_ORDER], axis=1)).view(np.uint16)


def _words(substrings: Array) -> Array:
    return np.asarray(substrings + _WORDS_PER_SUBSTRING * np.arange(_SUBSTRINGS)).ravel()


@compiled
def _vote(
    lists: Array,
    pool: Array,
    known: Array,
    nodes: Array,
    substrings: Array,
    words: Array,
    used: Array,
    allowed: Array,
    popcount: Array,
) -> Array:
    """A feature votes once for each node with a match, weighted by Hamming distance."""
    votes, last_voter = np.zeros(len(allowed)), np.full(len(allowed), -1)
    for k in used:
        feature, start = k // _SUBSTRINGS, lists[words[k], START]
        for i in range(start, start + lists[words[k], COUNT]):
            node, distance = nodes[pool[i]], 0
            if node >= len(allowed) or not allowed[node] or last_voter[node] == feature:
                continue
            for substring in range(_SUBSTRINGS):
                distance += popcount[substrings[feature, substring] ^ known[pool[i], substring]]
            if distance < _MAX_HAMMING_DISTANCE:
                votes[node] += 1.0 - distance / _MAX_HAMMING_DISTANCE
                last_voter[node] = feature
    return votes
