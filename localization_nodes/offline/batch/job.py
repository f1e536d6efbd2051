"""One recording under one settings file, and the record of how it ended."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from localization_nodes.formats.atomic import write_json

RESULT, LOG = "result.json", "log.txt"


@dataclass(frozen=True)
class Job:
    """Paths are absolute. `flags` go to either command, and `run_flags` only to `run`.

    `fingerprint` changes with whatever could change the result.
    """

    recording: str
    settings: str
    path: Path
    folder: Path
    flags: tuple[str, ...]
    run_flags: tuple[str, ...]
    working_folder: Path
    fingerprint: str
    timeout: float | None = None


@dataclass(frozen=True)
class JobResult:
    """`error` is empty for a run that succeeded."""

    error: str
    command: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float | None = None


def save_result(job: Job, result: JobResult) -> None:
    write_json(job.folder / RESULT, {"fingerprint": job.fingerprint, **asdict(result)})


def finished_result(job: Job) -> JobResult | None:
    """That of an earlier start, if it succeeded with the same inputs."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        saved = json.loads((job.folder / RESULT).read_bytes())
        if saved.pop("fingerprint") == job.fingerprint and not saved["error"]:
            return JobResult(**saved)
    return None


def file_states(path: Path, skipped: Path) -> list[tuple[str, int, int]]:
    """The name, size and time of change of each file at or below `path`, but not in `skipped`."""
    files = [] if path.is_dir() else [path]
    for folder, inner, names in os.walk(path):
        inner[:] = [name for name in inner if Path(folder, name).resolve() != skipped]
        files += (Path(folder, name) for name in names)
    states = []
    for file in sorted(files):
        with suppress(OSError):
            status = file.stat()
            states.append((str(file), status.st_size, status.st_mtime_ns))
    return states


def program_digest() -> str:
    """Of this package's source, so that a batch is never resumed by other code."""
    package = Path(__file__).parents[2]
    return digest_of(file.read_bytes() for file in sorted(package.rglob("*.py")))


def digest_of(parts: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else ascii(part).encode())
    return digest.hexdigest()[:32]
