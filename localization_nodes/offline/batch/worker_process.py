"""Running a job in a process of its own, so that a crash costs only that job.

A process serves one job after another, which saves loading the libraries and the compiled code.
`cli.batch_worker` is its other end.
"""

import fcntl
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from localization_nodes.errors import LocalizationError
from localization_nodes.offline.batch.job import LOG, Job, JobResult, finished_result, save_result

_ATTEMPTS = 2  # A killed process may have been another's victim, as when memory runs out.
_MAX_WARNINGS = 20
_PREFIX = "localize: "
_LOCK = ".lock"


class WorkerProcess:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "localization_nodes.cli.batch_worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            # It must import what this process has imported.
            cwd=Path(__file__).parents[3],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )

    def ask(self, job: Job) -> dict[str, Any] | None:
        """The command and its exit status; None if the process died."""
        assert self._process.stdin and self._process.stdout
        timer = threading.Timer(job.timeout or 0, self._process.kill)
        if job.timeout:
            timer.start()
        try:
            print(json.dumps(asdict(job), default=str), file=self._process.stdin, flush=True)
            return dict(json.loads(self._process.stdout.readline()))
        except (OSError, ValueError):
            return None
        finally:
            timer.cancel()

    def terminate(self) -> None:
        self._process.terminate()

    def close(self) -> int:
        """Gives the exit status. The process ends with its input, as it does if this one dies."""
        self._process.communicate()
        return self._process.returncode


class WorkerPool:
    """Has as many processes as there have been calls of `run` at once."""

    def __init__(self) -> None:
        self._lock, self._is_stopping = threading.Lock(), False
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()

    def run(self, job: Job) -> JobResult:
        if not (job.path.exists() and job.folder.is_dir()):
            lacking = job.folder if job.path.exists() else job.path
            return JobResult(f"{lacking}: the worker cannot see it; use a path that all share")
        try:
            with _locked(job.folder):
                # Another batch, or one that was stopped, may have finished it meanwhile.
                if (result := finished_result(job)) is None:
                    save_result(job, result := self._attempts(job))
        except (LocalizationError, OSError) as error:
            return JobResult(str(error))
        return result

    def stop(self) -> None:
        """Running jobs write what they have, and no other starts."""
        with self._lock:
            self._is_stopping = True
            for process in self._busy:
                process.terminate()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _attempts(self, job: Job) -> JobResult:
        for _ in range(_ATTEMPTS):
            _empty(job.folder)
            process, start = self._acquire(), time.monotonic()
            answer = process.ask(job)
            seconds = round(time.monotonic() - start, 2)
            if answer and answer["status"] <= 128:
                self._release(process, is_reusable=True)
                return _result(job, answer, seconds)
            self._release(process, is_reusable=False)
            status = process.close()
            if job.timeout and seconds >= job.timeout:
                return JobResult(f"stopped after {job.timeout:g} s, by --timeout", seconds=seconds)
        number = answer["status"] - 128 if answer else -status
        cause = signal.strsignal(number) if number > 0 else f"exit status {status}"
        return JobResult(
            f"its process died {_ATTEMPTS} times ({cause}); see {LOG}", seconds=seconds
        )

    def _acquire(self) -> WorkerProcess:
        with self._lock:
            if self._is_stopping:
                raise LocalizationError("interrupted")
            process = self._idle.pop() if self._idle else WorkerProcess()
            self._busy.add(process)
        return process

    def _release(self, process: WorkerProcess, is_reusable: bool) -> None:
        with self._lock:
            self._busy.remove(process)
            if is_reusable:
                self._idle.append(process)
            elif self._is_stopping:
                process.close()
                raise LocalizationError("interrupted")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with (folder / _LOCK).open("w") as file:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _empty(folder: Path) -> None:
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        elif entry.name != _LOCK:
            entry.unlink()


def _result(job: Job, answer: dict[str, Any], seconds: float) -> JobResult:
    """What the command said last is its error, if it failed; all else is a warning."""
    with (job.folder / LOG).open(errors="replace") as log:
        said = [line.removeprefix(_PREFIX).strip() for line in log if line.startswith(_PREFIX)]
    error = (said.pop() if said else f"it failed; see {LOG}") if answer["status"] else ""
    kinds: dict[str, str] = {}
    for text in said:
        if not text.startswith("compiling for this machine"):
            kinds.setdefault(re.sub(r"\b\d[\d.]* s\b", "", text), text)
    return JobResult(error, answer["command"], list(kinds.values())[:_MAX_WARNINGS], seconds)
