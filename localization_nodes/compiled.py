"""Compilation of hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorize. NaN and Inf keep their meaning, since guards rely on them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    options = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(Function, options(function))


def inlined(function: Function) -> Function:
    """For a helper in an inner loop, where passing its arrays would cost more than its work."""
    options = numba.njit(
        cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy", forceinline=True
    )
    return cast(Function, options(function))
