"""A batch from start to report."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from localization_nodes.evaluation.ranking import BatchRow, ranked, with_earlier
from localization_nodes.offline import files
from localization_nodes.offline.batch.inputs import find_recordings
from localization_nodes.offline.batch.job import (
    Job,
    JobResult,
    digest_of,
    file_states,
    finished_result,
    program_digest,
)
from localization_nodes.offline.batch.results_file import (
    RESULTS,
    read_results,
    row_of,
    write_results,
)
from localization_nodes.offline.batch.scheduling import Finished
from localization_nodes.pipeline.interrupts import interrupts_deferred
from localization_nodes.reports.batch_report import outcome_text, write_batch_report

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Variant:
    """The flags that give a run one set of settings, and all the `values` that result."""

    flags: tuple[str, ...]
    values: Mapping[str, Any]


@dataclass(frozen=True)
class BatchRequest:
    inputs: Sequence[Path]
    variants: Mapping[str, Variant]
    output: Path
    run_flags: tuple[str, ...] = ()
    earlier: Path | None = None
    timeout: float | None = None
    other_inputs: Sequence[Path] = field(default_factory=list)  # Files that the flags name.


def run_batch(request: BatchRequest, schedule: Callable[[list[Job]], Finished]) -> list[BatchRow]:
    """The table and the report are written however it ends."""
    earlier = read_results(request.earlier) if request.earlier else []
    output = request.output.resolve()
    jobs, sizes = _plan(request, output)
    results = {job: result for job in jobs if (result := finished_result(job))}
    if results:
        tqdm.write(f"{len(results)} of {len(jobs)} runs are done already")
    # The largest first, so that none of them is left to run alone at the end.
    waiting = sorted((job for job in jobs if job not in results), key=lambda job: -sizes[job.path])
    for job in waiting:
        job.folder.mkdir(parents=True, exist_ok=True)
    known = len(results)
    try:
        if waiting:
            _collect(schedule(waiting), results, len(jobs), output)
    finally:
        rows = ranked([row_of(job, results.get(job), output) for job in jobs])
        rows = with_earlier(rows, earlier)
        if len(results) > known or not waiting:
            with interrupts_deferred():
                (output / files.REPORT).unlink(missing_ok=True)
                write_results(output / RESULTS, rows)
                write_batch_report(output / files.REPORT, rows, request.earlier)
    if earlier and not any(row.earlier_status for row in rows):
        _log.warning("%s: none of its runs has the name of one in this batch", request.earlier)
    return rows


def _plan(request: BatchRequest, output: Path) -> tuple[list[Job], dict[Path, int]]:
    """The jobs, and the bytes in each recording."""
    program, digests = program_digest(), {}
    for name, variant in request.variants.items():
        named = (Path(each) for each in variant.values.values() if isinstance(each, str) and each)
        inputs = [
            *request.other_inputs,
            *(file for file in map(Path.expanduser, named) if file.is_file()),
        ]
        states = (file_states(file, output) for file in inputs)
        digests[name] = digest_of((program, variant.values, request.run_flags, *states))
    jobs, sizes = [], {}
    for recording, path in find_recordings(request.inputs, output).items():
        state = file_states(path, output)
        sizes[path], digest = sum(size for _, size, _ in state), digest_of(state)
        jobs += [
            Job(
                *(recording, name, path, output / "runs" / recording / name),
                *(variant.flags, request.run_flags, Path.cwd()),
                *(digest_of((digest, digests[name])), request.timeout),
            )
            for name, variant in request.variants.items()
        ]
    return jobs, sizes


def _collect(finished: Finished, results: dict[Job, JobResult], total: int, output: Path) -> None:
    bar = tqdm(total=total, initial=len(results), leave=False, unit=" runs", disable=None)
    with closing(finished), bar:
        for job, result in finished:
            results[job] = result
            bar.update()
            text = outcome_text(row_of(job, result, output))
            line = f"[{len(results)}/{total}] {job.recording}, {job.settings}: {text}"
            # A file name can hold bytes that are not UTF-8.
            tqdm.write(line.encode(errors="replace").decode())
