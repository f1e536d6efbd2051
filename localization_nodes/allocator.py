"""The C library's allocator, set up for a stream of images."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # From glibc's malloc.h.


def keep_freed_images() -> None:
    """glibc would give each freed image back to the kernel, and fault the next in page by page."""
    _call("mallopt", _MMAP_THRESHOLD, 16 << 20)
    _call("mallopt", _TRIM_THRESHOLD, 32 << 20)


def share_one_heap() -> None:
    """Call it before threads start. Each would get a heap that keeps the most it ever held."""
    _call("mallopt", _ARENA_MAX, 1)


def release_freed_memory() -> None:
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    """Does nothing where the C library is not glibc."""
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
