"""results.csv: a row for each run, from its summary."""

import csv
import io
import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from localization_nodes.errors import InputError
from localization_nodes.evaluation.ranking import FAILED, OK, BatchRow
from localization_nodes.formats.atomic import write_file
from localization_nodes.formats.cells import CellParser
from localization_nodes.formats.text import read_lines
from localization_nodes.offline import files
from localization_nodes.offline.batch.job import Job, JobResult

RESULTS = "results.csv"

# For each column, where the summary of `run` has it, and that of `fuse`.
_MEASURES = {
    "error_m": ("accuracy.ate_m.rmse", "filtered.rmse"),
    "smoothed_error_m": ("smoothed.rmse",),
    "share_inside_95": ("accuracy.share_inside_95", "filtered.inside_95"),
    "frames": ("frames", "rows"),
    "tracked": ("tracked",),
    "distance_m": ("accuracy.distance_m",),
    "ms_per_frame": ("timing_ms.total",),
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_COMPARED = ("recording", "settings", "status", "error_m")


def row_of(job: Job, result: JobResult | None, output: Path) -> BatchRow:
    folder = job.folder.relative_to(output).as_posix()
    if result is None:
        return BatchRow(job.recording, job.settings, folder=folder)
    summary: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        summary = json.loads((job.folder / files.SUMMARY).read_bytes()) if result.command else {}
    return BatchRow(
        *(job.recording, job.settings, "".join(result.command[:1]), FAILED if result.error else OK),
        **{name: _measure(summary, paths) for name, paths in _MEASURES.items()},
        seconds=result.seconds,
        message=result.error,
        warnings=result.warnings,
        folder=folder,
    )


def write_results(path: Path, rows: Sequence[BatchRow]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(column.name for column in fields(BatchRow))
    for row in rows:
        cells = (asdict(row) | {"warnings": " | ".join(row.warnings)}).values()
        # A spreadsheet would run text that starts like a formula.
        table.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
            for cell in cells
        )
    write_file(path, text.getvalue().encode(errors="replace"))


def read_results(path: Path) -> list[BatchRow]:
    """What a comparison needs, from a batch's folder or its table, however it was saved."""
    path = path / RESULTS if path.is_dir() else path
    lines = [line for _, line in read_lines(path)]
    for start, line in enumerate(lines):
        for separator in ",;\t":
            names = [name.strip('" ').lower() for name in line.split(separator)]
            if set(_COMPARED) <= set(names):
                table = csv.DictReader(lines[start + 1 :], names, restval="", delimiter=separator)
                try:
                    return [_earlier_row(row) for row in table if row["status"].strip()]
                except (ValueError, csv.Error) as error:
                    number = start + 1 + table.line_num
                    raise InputError(f"{path}, line {number}: error_m {error}") from None
    raise InputError(f"{path}: not a batch's results; expected the columns {', '.join(_COMPARED)}")


def _earlier_row(row: dict[str, str]) -> BatchRow:
    recording, settings, status, cell = (row[n].strip().removeprefix("'") for n in _COMPARED)
    error = CellParser().number(cell)
    return BatchRow(
        recording, settings, status=status.lower(), error_m=None if math.isnan(error) else error
    )


def _measure(summary: dict[str, Any], paths: tuple[str, ...]) -> Any:
    for path in paths:
        value: Any = summary
        for key in path.split("."):
            value = value.get(key) if isinstance(value, dict) else None
        if value is not None:
            return round(value, 6)
    return None
