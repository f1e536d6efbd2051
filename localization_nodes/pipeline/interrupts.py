"""Ctrl-C, SIGTERM and SIGHUP, all as a KeyboardInterrupt that waits for a safe moment.

Raised at once, it could split a frame's results, or turn into another error in compiled code.
"""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
# Shells and `timeout` may send one signal twice; a person who insists takes longer.
_REPEAT_SECONDS = 0.5


@dataclass
class SignalState:
    """`number` is that of the first signal, and 0 until one comes."""

    number: int = 0
    time: float = math.inf
    is_pending: bool = False
    deferrals: int = 0


_state = SignalState()


@contextmanager
def signals_as_interrupts(*, is_last: bool = False) -> Iterator[SignalState]:
    """If the block `is_last` in the process, signals are ignored after it, for a quiet exit."""
    _state.number, _state.time, _state.is_pending = 0, math.inf, False
    # One that is ignored already, as under `nohup`, stays so.
    handlers = {n: signal.getsignal(n) for n in _SIGNALS if _is_main_thread()}
    handlers = {n: handler for n, handler in handlers.items() if handler != signal.SIG_IGN}
    report = sys.unraisablehook

    def report_others(unraisable: Any) -> None:
        # An interrupt in a callback from C is lost; it stays pending for `check_interrupt`.
        if not _state.number:
            report(unraisable)

    sys.unraisablehook = report_others
    for number in handlers:
        signal.signal(number, _handle)
    try:
        yield _state
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_IGN if is_last else handler)
        _state.is_pending = False
        if not is_last:
            sys.unraisablehook = report


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Until `check_interrupt` or the block's end. A second Ctrl-C does not wait."""
    _state.deferrals += 1
    try:
        yield
    finally:
        _state.deferrals -= 1
    if not _state.deferrals:
        check_interrupt()


@contextmanager
def interrupts_restored() -> Iterator[None]:
    """For work that is cut short at once: the error that compiled code makes of it is undone."""
    try:
        yield
    except Exception:
        check_interrupt()
        raise


def check_interrupt() -> None:
    """Raises a signal's interrupt, once, so that what was computed can then be written."""
    if _state.is_pending and _is_main_thread():
        _state.is_pending = False
        raise KeyboardInterrupt


def _handle(number: int, _: object) -> None:
    if not _state.number:
        _state.number, _state.time, _state.is_pending = number, time.monotonic(), True
        if not _state.deferrals:
            raise KeyboardInterrupt
    elif number == signal.SIGINT and time.monotonic() > _state.time + _REPEAT_SECONDS:
        raise KeyboardInterrupt


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
