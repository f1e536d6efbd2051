"""Finding the few true flags among many, for compiled loops.

A loop that only sets flags vectorizes, and one that branches on each element does not.
"""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined

_FLAGS_PER_WORD = 8


@compiled
def flag_buffers(count: int) -> tuple[Array, Array]:
    """At least `count` false flags, and room for their indices."""
    size = count + -count % _FLAGS_PER_WORD
    return np.zeros(size, np.bool_), np.empty(size, np.int64)


@inlined
def find_true(flags: Array, found: Array) -> int:
    """Fill `found` with the indices of the true flags, and return their number."""
    count, words = 0, flags.view(np.uint64)
    for word in range(len(words)):
        if words[word]:
            for index in range(_FLAGS_PER_WORD * word, _FLAGS_PER_WORD * (word + 1)):
                found[count] = index
                count += flags[index]
    return count
