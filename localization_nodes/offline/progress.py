"""What a person at a terminal sees of long work."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from numba.core import event
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

Item = TypeVar("Item")


@contextmanager
def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Iterable[Item]]:
    """The items, counted on a bar if there is a terminal. Says so when Numba has to compile."""
    with (
        event.install_listener("numba:compile", _COMPILATION_NOTICE),
        logging_redirect_tqdm(),
        tqdm(items, label, total, leave=False, unit=" frames", disable=None) as bar,
    ):
        yield bar


class _CompilationNotice(event.Listener):
    """Numba signals only what it does not find in its cache."""

    def __init__(self) -> None:
        self._is_given = False

    def on_start(self, _: Any) -> None:
        if not self._is_given:
            tqdm.write("localize: compiling for this machine; later runs start at once", sys.stderr)
        self._is_given = True

    def on_end(self, _: Any) -> None:
        pass


_COMPILATION_NOTICE = _CompilationNotice()
