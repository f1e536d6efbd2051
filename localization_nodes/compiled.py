"""Compilation of hot loops: on first use, once per machine, and with a word to the user."""

import hashlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

if sys.platform != "win32":
    import fcntl


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    loaded = sys.modules.get(module)
    sys.modules[module] = cast(Any, None)
    try:
        yield
    finally:
        del sys.modules[module]
        if loaded:
            sys.modules[module] = loaded


# Numba fails at import beside a `coverage` older than 7.6.1, which apt's colcon brings. It needs
# that package only to measure compiled code. So the rest of this package imports Numba from here.
with _hidden("coverage"):
    import numba
    from llvmlite import ir
    from numba import types as types
    from numba.core import cgutils, event
    from numba.core.compiler_lock import global_compiler_lock
    from numba.extending import intrinsic as intrinsic
    from numba.extending import is_jitted, overload

Function = TypeVar("Function", bound=Callable[..., Any])

FUNCTIONS: list[Any] = []
"""Numba's dispatcher of each compiled function that has been imported."""

NO_CACHE = "no folder for compiled code can be written; set NUMBA_CACHE_DIR to one that can"

_log = logging.getLogger(__name__)

# Reordering sums lets loops vectorize. NaN and Inf keep their meaning, since guards rely on them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# The holder of a lock may have been suspended, so the wait has an end.
_MAX_LOCK_WAIT_SECONDS, _LOCK_POLL_SECONDS = 60.0, 0.05
_fingerprints: dict[str, str] = {}


def compiled(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _compile(function, _nrt=True)


def inlined(function: Function) -> Function:
    """For a helper in an inner loop. It can neither allocate an array nor return one.

    So it does without Numba's runtime, whose atomic count of references to each array that is
    passed would cost more than the helper's work.
    """
    return _compile(function, forceinline=True, _nrt=False)


def prefetch(array: Any, index: int) -> None:
    """In compiled code, start to fetch `array.flat[index]` into the cache. Any index is safe."""


def _prefetch_instruction(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        start = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # Read, keep, data.
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *flags)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *flags])

    return types.void(array, index), generate


_prefetch = intrinsic(_prefetch_instruction)
overload(prefetch, strict=False)(lambda array, index: lambda array, index: _prefetch(array, index))


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    # Numba names a cache file after the function, and watches only that function's own source.
    # An upgrade that changes a callee or a constant in another file must not find the old code.
    function.__qualname__ += f"_{_fingerprint(function)}"
    try:
        dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:
        _LISTENER.notice = f"compiling for this machine, and again at every start, since {NO_CACHE}"
        dispatcher = numba.njit(function, **options)
    if is_jitted(dispatcher):  # Not under NUMBA_DISABLE_JIT.
        FUNCTIONS.append(dispatcher)
        if (folder := dispatcher.stats.cache_path) and sys.platform != "win32":
            lock = Path(folder) / f"{function.__qualname__}.lock"
            dispatcher.compile = partial(_compile_exclusively, dispatcher.compile, lock)
    return cast(Function, dispatcher)


def _compile_exclusively(load_or_compile: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """While one process compiles a function, the others wait and then load it.

    Numba's cache has no lock of its own: two signatures saved at once can get the same file.
    File locks are taken from caller to callee, by one thread of a process, so none deadlock.
    """
    with global_compiler_lock, ExitStack() as held:
        with suppress(OSError):  # As on a file system without locks.
            file = held.enter_context(lock.open("a"))
            deadline = time.monotonic() + _MAX_LOCK_WAIT_SECONDS
            while not _try_lock(file) and time.monotonic() < deadline:
                time.sleep(_LOCK_POLL_SECONDS)
        return load_or_compile(signature)


def _try_lock(file: Any) -> bool:
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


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


def on_compiled(callback: Callable[[str], object]) -> None:
    """`callback` gets the name of each function that was not in the cache, once it is compiled.

    It takes the place of the notice in the log.
    """
    _LISTENER.notice = ""
    _LISTENER.callbacks.append(callback)


class _CompileListener(event.Listener):
    """Numba signals only what it does not find in its cache."""

    def __init__(self) -> None:
        self.notice = "compiling for this machine, once; `localize compile` does it in advance"
        self.callbacks: list[Callable[[str], object]] = []

    def on_start(self, started: Any) -> None:
        if self.notice and started.data["dispatcher"] in FUNCTIONS:
            _log.warning(self.notice)
            self.notice = ""

    def on_end(self, ended: Any) -> None:
        if (dispatcher := ended.data["dispatcher"]) in FUNCTIONS:
            for callback in self.callbacks:
                callback(f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}")


_LISTENER = _CompileListener()
event.register("numba:compile", _LISTENER)
