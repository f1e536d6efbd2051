"""What a person at a terminal sees of long work."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from localization_nodes.pipeline.interrupts import check_interrupt, interrupts_deferred

Item = TypeVar("Item")


@contextmanager
def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Iterable[Item]]:
    """The items, counted on a bar if there is a terminal. Interrupts come between them.

    Only the first item can be cut short, since it may take a minute to compile its code.
    """

    def between_interrupts() -> Iterator[Item]:
        for index, item in enumerate(bar):
            if index == 1:
                deferral.enter_context(interrupts_deferred())
            check_interrupt()
            yield item

    with (
        ExitStack() as deferral,
        logging_redirect_tqdm(),
        tqdm(items, label, total, leave=False, unit=" frames", disable=None) as bar,
    ):
        yield between_interrupts()
