"""Producing the next items on a second thread while this one works."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def read_ahead(items: Iterable[Item], count: int = 4) -> Iterator[Iterator[Item]]:
    """The same items, none of them None, and then the same error, at most `count` ahead.

    The thread has ended when the block has, so their source can then be closed.
    """
    source, thread = iter(items), ThreadPoolExecutor(1, "read_ahead")

    def fetch() -> Item | None:
        return next(source, None)

    def in_order() -> Iterator[Item]:
        pending = deque(thread.submit(fetch) for _ in range(count))
        while (item := pending.popleft().result()) is not None:
            pending.append(thread.submit(fetch))
            yield item

    try:
        yield in_order()
    finally:
        thread.shutdown(cancel_futures=True)
