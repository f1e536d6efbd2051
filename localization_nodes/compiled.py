"""Compilation of hot loops: on first use, once per machine, and with a word to the user."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)

# Reordering sums lets loops vectorize. NaN and Inf keep their meaning, since guards rely on them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_fingerprints: dict[str, str] = {}


def compiled(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """For a helper in an inner loop, where passing its arrays would cost more than its work."""
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    # Numba names a cache file after the function, and watches only that function's own source.
    # An upgrade that changes a callee or a constant in another file must not find the old code.
    function.__qualname__ += f"_{_fingerprint(function)}"
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        _NOTICE.text = (
            "compiling for this machine, and again at every start, since no folder for the "
            "result can be written; set NUMBA_CACHE_DIR to one that can"
        )
        return cast(Function, numba.njit(function, **options))


def _fingerprint(function: Callable[..., Any]) -> str:
    """Of the function's module, and of the constants and compiled code that it imports."""
    if function.__module__ not in _fingerprints:
        source = Path(function.__code__.co_filename)
        digest = hashlib.sha256(source.read_bytes() if source.is_file() else b"")
        for value in function.__globals__.values():
            if is_jitted(value):
                digest.update(_fingerprints.get(value.py_func.__module__, "").encode())
            elif isinstance(value, int | float):
                digest.update(repr(value).encode())
        _fingerprints[function.__module__] = digest.hexdigest()[:8]
    return _fingerprints[function.__module__]


class _Notice(event.Listener):
    """Numba signals only what it does not find in its cache."""

    text = "compiling for this machine; later runs start at once"
    _is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__ in _fingerprints
        if is_ours and not self._is_given:
            self._is_given = True
            _log.warning(self.text)

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
