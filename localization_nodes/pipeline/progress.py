"""What a person at a terminal sees of long work."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

Item = TypeVar("Item")


@contextmanager
def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Iterable[Item]]:
    """The items, counted on a bar if there is a terminal."""
    with (
        logging_redirect_tqdm(),
        tqdm(items, label, total, leave=False, unit=" frames", disable=None) as bar,
    ):
        yield bar
