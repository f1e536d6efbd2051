"""Long work that must not hold up tracking."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Generic, TypeVar

Result = TypeVar("Result")


class BackgroundJob(Generic[Result]):
    """One piece of work at a time. Without an executor it is done at once, and so repeatably."""

    def __init__(self, executor: Executor | None) -> None:
        self._executor = executor
        self._future: Future[Result] | None = None

    @property
    def is_idle(self) -> bool:
        return self._future is None

    def start(self, work: Callable[[], Result]) -> None:
        if self._executor:
            self._future = self._executor.submit(work)
        else:
            self._future = Future()
            self._future.set_result(work())

    def take(self, wait: bool = False) -> Result | None:
        """The result, once, if there is one by now."""
        if self._future is None or not (wait or self._future.done()):
            return None
        future, self._future = self._future, None
        return future.result()

    def abandon(self) -> None:
        self._future = None
