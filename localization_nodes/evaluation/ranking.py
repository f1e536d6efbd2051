"""The runs of a batch, ranked by their error and compared with an earlier batch's."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import geometric_mean

OK, FAILED, NOT_RUN = "ok", "failed", "not run"

_LEAST_ERROR = 1e-4  # Metres. Ratios of smaller errors say nothing.
NOTABLE_CHANGE = 0.05


@dataclass(frozen=True)
class BatchRow:
    """The columns of results.csv. None is a measure that the run does not have."""

    recording: str
    settings: str
    command: str = ""
    status: str = NOT_RUN
    rank: int | None = None
    error_m: float | None = None
    smoothed_error_m: float | None = None
    share_inside_95: float | None = None
    frames: int | None = None
    tracked: int | None = None
    distance_m: float | None = None
    ms_per_frame: float | None = None
    seconds: float | None = None
    earlier_status: str = ""
    earlier_error_m: float | None = None
    message: str = ""
    warnings: list[str] = field(default_factory=list)
    folder: str = ""

    @property
    def score(self) -> float | None:
        """The error, if the run went to its end."""
        return (
            None if self.error_m is None or self.status != OK else max(self.error_m, _LEAST_ERROR)
        )

    @property
    def change(self) -> float | None:
        """Of the error since the earlier batch, as a share."""
        if self.score is None or self.earlier_error_m is None or self.earlier_status != OK:
            return None
        return self.score / max(self.earlier_error_m, _LEAST_ERROR) - 1

    @property
    def trend(self) -> int:
        """1 if it is notably worse than earlier, -1 if notably better, else 0."""
        if {self.status, self.earlier_status} == {OK, FAILED}:
            return 1 if self.status == FAILED else -1
        change = self.change or 0.0
        return (change > NOTABLE_CHANGE) - (change < -NOTABLE_CHANGE)


@dataclass(frozen=True)
class SettingsScore:
    """`relative_error` is the geometric mean of its error over the best, where all have one."""

    settings: str
    runs: int
    failed: int
    wins: int
    relative_error: float | None


def ranked(rows: Sequence[BatchRow]) -> list[BatchRow]:
    """Each with its place among the runs of its recording. Equal errors share a place."""
    scores = _scores(rows)
    return [
        replace(row, rank=1 + sum(other < row.score for other in scores[row.recording]))
        if row.score
        else row
        for row in rows
    ]


def rank_settings(rows: Sequence[BatchRow]) -> list[SettingsScore]:
    """The fewest failures first, and among those the least error."""
    by_settings, scores, result = defaultdict(list), _scores(rows), []
    for row in rows:
        by_settings[row.settings].append(row)
    for settings, runs in by_settings.items():
        shared = (run for run in runs if len(scores[run.recording]) == len(by_settings))
        ratios = [run.score / min(scores[run.recording]) for run in shared if run.score]
        failed, wins = sum(r.status == FAILED for r in runs), sum(r.rank == 1 for r in runs)
        mean = geometric_mean(ratios) if ratios else None
        result.append(SettingsScore(settings, len(runs), failed, wins, mean))
    return sorted(result, key=lambda each: (each.failed, each.relative_error or math.inf))


def with_earlier(rows: Sequence[BatchRow], earlier: Sequence[BatchRow]) -> list[BatchRow]:
    """Matched by name. An earlier batch with one set of settings is the baseline for all."""
    is_baseline = len({row.settings for row in earlier}) == 1
    known = {(row.recording, "" if is_baseline else row.settings): row for row in earlier}
    pairs = ((row, known.get((row.recording, "" if is_baseline else row.settings))) for row in rows)
    return [
        replace(row, earlier_status=old.status, earlier_error_m=old.error_m) if old else row
        for row, old in pairs
    ]


def _scores(rows: Sequence[BatchRow]) -> dict[str, list[float]]:
    scores = defaultdict(list)
    for row in rows:
        if row.score:
            scores[row.recording].append(row.score)
    return scores
