"""What `localize batch` prints, and its page."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from localization_nodes.evaluation.ranking import (
    FAILED,
    NOT_RUN,
    NOTABLE_CHANGE,
    OK,
    BatchRow,
    rank_settings,
)
from localization_nodes.reports.page import Block, Facts, Link, Section, Table, Text, write_page

_ERROR_LEGEND = (
    "The error is the ATE for run, and the causal track's horizontal RMSE for fuse. Failures come "
    "first, and then the recordings with the largest error; each name leads to its own report."
)


def outcome_text(row: BatchRow) -> str:
    if row.status != OK:
        return f"{row.status}: {row.message}"
    parts = ["no ground truth" if row.error_m is None else f"error {row.error_m:.3f} m"]
    if row.warnings:
        parts.append(f"{len(row.warnings)} warning{'s' * (len(row.warnings) > 1)}")
    return ", ".join(parts)


def batch_text(rows: Sequence[BatchRow]) -> str:
    return ", ".join(
        f"{name.lower()}: {value}" for name, value in _facts(rows).items()
    ).capitalize()


def write_batch_report(path: Path, rows: Sequence[BatchRow], earlier: Path | None) -> None:
    top: list[Block] = [Facts(_facts(rows))]
    if any(row.status == NOT_RUN for row in rows):
        top.insert(0, Text("The batch was stopped; the same command resumes it.", warning=True))
    sections = [
        Section("", top),
        Section("Settings, best first", _settings(rows)),
        Section("Since the earlier batch", _changes(rows, earlier) if earlier else []),
        Section("Runs", [_runs(rows)]),
        Section("Failures and warnings", _messages(rows)),
    ]
    write_page(path, "Batch", sections, str(path.parent))


def _facts(rows: Sequence[BatchRow]) -> dict[str, str]:
    statuses, trends = Counter(row.status for row in rows), Counter(row.trend for row in rows)
    facts = {"Runs": len(rows), "Failed": statuses[FAILED]}
    facts["With warnings"] = sum(bool(row.warnings) for row in rows)
    if statuses[NOT_RUN]:
        facts["Not run"] = statuses[NOT_RUN]
    if any(row.earlier_status for row in rows):
        facts |= {"Worse than earlier": trends[1], "Better": trends[-1]}
    return {name: str(count) for name, count in facts.items()}


def _settings(rows: Sequence[BatchRow]) -> list[Block]:
    scores = rank_settings(rows)
    cells = [
        (s.settings, s.runs, s.failed, s.wins, _shown("{:.2f}", s.relative_error)) for s in scores
    ]
    caption = (
        "The last column is the geometric mean of each error over the best for its recording, "
        "where every set of settings has one."
    )
    header = ("settings", "runs", "failed", "best on", "relative error")
    return [Table(header, cells, caption)] if len(scores) > 1 else []


def _changes(rows: Sequence[BatchRow], earlier: Path) -> list[Block]:
    changed = sorted(
        (row for row in rows if row.trend),
        key=lambda row: -(row.trend * math.inf if row.change is None else row.change),
    )
    matched = sum(bool(row.earlier_status) for row in rows)
    text = (
        f"{matched} of {len(rows)} runs are in {earlier} too. Of those, {len(changed)} changed by "
        f"over {NOTABLE_CHANGE:.0%}, or between success and failure."
    )
    cells = [
        (
            *(_link(row), row.settings),
            _length(row.earlier_error_m) if row.earlier_status == OK else row.earlier_status,
            _length(row.error_m) if row.status == OK else row.status,
            _shown("{:+.0%}", row.change),
        )
        for row in changed
    ]
    header = ("recording", "settings", "earlier", "now", "change")
    return [Text(text), *[Table(header, cells)] * bool(cells)]


def _runs(rows: Sequence[BatchRow]) -> Table:
    failing = {row.recording for row in rows if row.status == FAILED}
    best = {row.recording: row.score or 0.0 for row in rows if row.rank == 1}

    def place(row: BatchRow) -> tuple[bool, float, str, float]:
        error = best.get(row.recording, 0.0)
        return row.recording not in failing, -error, row.recording, row.rank or math.inf

    header = ("recording", "settings", "command", "rank", "error", "smoothed", "inside 95%")
    cells = [
        (
            *(_link(row), row.settings, row.command, row.rank or ""),
            _length(row.error_m) if row.status == OK else row.status,
            *(_length(row.smoothed_error_m), _shown("{:.0%}", row.share_inside_95)),
            "" if row.tracked is None else f"{row.tracked}/{row.frames}",
            *(len(row.warnings) or "", _shown("{:.1f}", row.seconds)),
        )
        for row in sorted(rows, key=place)
    ]
    return Table((*header, "tracked", "warnings", "seconds"), cells, _ERROR_LEGEND)


def _messages(rows: Sequence[BatchRow]) -> list[Block]:
    """What several settings say of one recording is listed once."""
    sayers = defaultdict(list)
    for row in rows:
        for text in (*[row.message] * bool(row.message), *row.warnings):
            sayers[text != row.message, row.recording, text].append(row.settings)
    return [
        Text(f"{recording} ({', '.join(names)}): {text}", warning=not is_warning)
        for (is_warning, recording, text), names in sorted(sayers.items(), key=lambda x: x[0][:2])
    ]


def _link(row: BatchRow) -> Link | str:
    page = "report.html" if row.status == OK else "log.txt"
    address = f"{quote(os.fsencode(row.folder))}/{page}"
    return row.recording if row.status == NOT_RUN else Link(row.recording, address)


def _length(metres: float | None) -> str:
    if metres is None:
        return ""
    return f"{100 * metres:.1f}\xa0cm" if metres < 1 else f"{metres:.2f}\xa0m"


def _shown(form: str, value: float | None) -> str:
    return "" if value is None else form.format(value)
