"""An inverted index: for each word its posting list, contiguous in memory."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

START, COUNT = 0, 1


class InvertedIndex:
    """The values of word w are `pool[lists[w, START]:][: lists[w, COUNT]]`."""

    def __init__(self, words: int) -> None:
        self.lists = np.zeros((words, 2), np.int32)
        self.pool = np.zeros(1024, np.int32)
        self._used = 0

    def add(self, words: Array, values: Array) -> None:
        words, values, done = words.astype(np.int64), values.astype(np.int32), 0
        while True:
            done, self._used = _append(self.lists, self.pool, self._used, words, values, done)
            if done == len(words):
                return
            self.pool = np.concatenate((self.pool, np.zeros(len(self.pool) // 4, np.int32)))

    def rarest_within(self, words: Array, budget: int) -> Array:
        """Indices of the rarest `words` whose lists together are no longer than `budget`.

        Common words say little, and leaving them out makes a query's cost independent of the map.
        """
        counts = self.lists[words, COUNT]
        order = np.argsort(counts, kind="stable")
        return order[(np.cumsum(counts[order]) <= budget) & (counts[order] > 0)]


@compiled
def _append(
    lists: Array, pool: Array, used: int, words: Array, values: Array, done: int
) -> tuple[int, int]:
    """Stops where the pool is full. A full list moves to the end, with twice the capacity."""
    for k in range(done, len(words)):
        word = words[k]
        start, count = lists[word, START], lists[word, COUNT]
        if count != 1 and count & (count - 1) == 0:  # Capacities are 0, 2, 4, 8 and so on.
            capacity = max(2 * count, 2)
            if used + capacity > len(pool):
                return k, used
            for i in range(count):
                pool[used + i] = pool[start + i]
            start, used = used, used + capacity
            lists[word, START] = start
        pool[start + count], lists[word, COUNT] = values[k], count + 1
    return len(words), used
