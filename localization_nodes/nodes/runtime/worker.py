"""Slow work on a thread of its own, where the newest frame wins."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Job = TypeVar("Job")


class Worker(Generic[Job]):
    """Runs `work` on one job at a time, while the node's callbacks go on taking messages."""

    def __init__(self, work: Callable[[Job], None]) -> None:
        self._work = work
        # The first job is the one in hand.
        self._jobs: deque[Job] = deque()
        self._change = threading.Condition()
        self._is_stopping = False
        self.done = 0
        self.dropped = 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def submit(self, *jobs: Job) -> None:
        """Replace the jobs that still wait. Those submitted together do not replace each other."""
        with self._change:
            while jobs and len(self._jobs) > 1:
                self._jobs.pop()
                self.dropped += 1
            self._jobs.extend(jobs)
            self._change.notify()

    def stop(self) -> None:
        """Returns once the job in hand is finished."""
        with self._change:
            self._is_stopping = True
            self._change.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._jobs or self._is_stopping)
                if self._is_stopping:
                    return
                job = self._jobs[0]
            self._work(job)
            with self._change:
                self._jobs.popleft()
                self.done += 1
