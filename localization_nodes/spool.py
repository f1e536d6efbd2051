"""Long sequences in a temporary file, so that memory does not grow with a recording."""

import mmap
import os
import pickle
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import IO, Any, TypeVar, overload

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import LocalizationError

Item = TypeVar("Item")

_MAX_VALUES_IN_MEMORY = 1 << 18
_BLOCK_ROWS = 8192


class _TemporaryFile:
    """Made at the first write. It has no name, so even a killed process leaves nothing behind."""

    def __init__(self) -> None:
        self.size = 0
        self._file: IO[bytes] | None = None

    def append(self, content: bytes) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(0, os.SEEK_END)
            rest = memoryview(content)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise LocalizationError(
                f"a long recording needs a temporary file, which cannot be written: "
                f"{error.strerror}; set TMPDIR to a folder with room"
            ) from None
        self.size += len(content)

    def read(self, start: int, end: int) -> bytes:
        assert self._file
        self._file.seek(start)
        return self._file.read(end - start)

    def mapped(self) -> mmap.mmap:
        assert self._file
        return mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)


class SpooledList(Sequence[Item]):
    """A list that only grows. Items come back as copies, fastest in or against their order."""

    def __init__(self, items: Iterable[Item] = (), block_size: int = 1024) -> None:
        self._block_size, self._file, self._starts = block_size, _TemporaryFile(), array("q", [0])
        self._tail: list[Item] = []
        self._last_read: tuple[int, list[Item]] = -1, []
        self.extend(items)

    def append(self, item: Item) -> None:
        if len(self._tail) == self._block_size:
            self._file.append(pickle.dumps(self._tail, pickle.HIGHEST_PROTOCOL))
            self._starts.append(self._file.size)
            self._tail = []
        self._tail.append(item)

    def extend(self, items: Iterable[Item]) -> None:
        for item in items:
            self.append(item)

    @property
    def block_count(self) -> int:
        return len(self._starts)

    def block(self, number: int) -> list[Item]:
        if number == self.block_count - 1:
            return self._tail
        if number != self._last_read[0]:
            self._last_read = (
                number,
                pickle.loads(self._file.read(*self._starts[number : number + 2])),
            )
        return self._last_read[1]

    def __len__(self) -> int:
        return (self.block_count - 1) * self._block_size + len(self._tail)

    def __iter__(self) -> Iterator[Item]:
        return chain.from_iterable(map(self.block, range(self.block_count)))

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: Any) -> Any:
        place = range(len(self))[index]
        if isinstance(place, range):
            return [self[each] for each in place]
        return self.block(place // self._block_size)[place % self._block_size]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | SpooledList) and list(self) == list(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return SpooledList, ((), self._block_size), None, iter(self)


class SpooledRows:
    """A table of numbers that only grows."""

    def __init__(self, columns: int) -> None:
        self._columns, self._file, self._tail = columns, _TemporaryFile(), array("d")

    def extend(self, values: Iterable[float] | Array) -> None:
        """With whole rows."""
        if isinstance(values, np.ndarray):
            self._tail.frombytes(np.asarray(values, float).tobytes())
        else:
            self._tail.extend(values)
        if len(self._tail) > _MAX_VALUES_IN_MEMORY:
            self._flush()

    def array(self) -> Array:
        """A long one is a read-only map of the file. Go through it with `blocks_of`."""
        if not self._file.size:
            return np.array(self._tail).reshape(-1, self._columns)
        self._flush()
        shape = self._file.size // (8 * self._columns), self._columns
        return np.ndarray(shape, float, self._file.mapped())

    def _flush(self) -> None:
        self._file.append(self._tail.tobytes())
        self._tail = array("d")


def block_slices(rows: Array) -> Iterator[slice]:
    """For spooled rows, the memory that reading takes is given back after each block."""
    owner: Any = rows
    while isinstance(owner, np.ndarray):
        owner = owner.base
    for start in range(0, len(rows), _BLOCK_ROWS):
        yield slice(start, start + _BLOCK_ROWS)
        if isinstance(owner, mmap.mmap) and hasattr(owner, "madvise"):
            owner.madvise(mmap.MADV_DONTNEED)


def blocks_of(rows: Array) -> Iterator[Array]:
    return (rows[part] for part in block_slices(rows))
