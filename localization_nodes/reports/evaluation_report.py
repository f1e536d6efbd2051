"""What `localize evaluate` prints, and its page."""

from pathlib import Path
from typing import Any

from localization_nodes.evaluation.comparison import Evaluation
from localization_nodes.reports.accuracy import (
    compared_tracks,
    error_blocks,
    error_caveats,
    error_rows,
    track_charts,
)
from localization_nodes.reports.page import Facts, Section, write_page

_QUERY_MEASURES = {
    "queries": "Queries: {}",
    "share_with_hypothesis": "With a hypothesis: {:.1%}",
    "share_some_right": "Some hypothesis right: {:.1%}",
    "share_first_right": "First hypothesis right: {:.1%}",
    "mean_rank_of_right": "Mean rank of the first right one: {:.2f}",
    "mean_error_m": "Its mean error of position: {:.3f} m",
    "mean_error_deg": "Its mean error of rotation: {:.2f} deg",
    "share_answered": "Answered: {:.1%}",
    "share_answered_right": "Answered rightly: {:.1%}",
    "share_answered_wrong": "Wrong by over 0.5 m or 15 deg: {:.1%}",
}


def query_lines(measures: dict[str, Any]) -> list[str]:
    known = {key: value for key, value in measures.items() if value is not None}
    return [_QUERY_MEASURES[key].format(value) for key, value in known.items()]


def write_query_report(path: Path, measures: dict[str, Any], subtitle: str) -> None:
    facts = Facts(dict(line.split(": ") for line in query_lines(measures)))
    write_page(path, "Relocalization", [Section("", [facts])], subtitle)


def evaluation_text(evaluation: Evaluation) -> str:
    rows = [["", "RMSE", "median", "max"], *error_rows(evaluation.comparison)]
    lines = ["{:<20}{:>10}{:>10}{:>10}".format(*row) for row in rows]
    lines += [f"{name}: {value}" for name, value in _facts(evaluation).items()]
    return "\n".join(lines + error_caveats(evaluation.comparison))


def write_evaluation_report(path: Path, evaluation: Evaluation, subtitle: str) -> None:
    comparison = evaluation.comparison
    start, tracks = comparison.stamps[0], compared_tracks(comparison)
    sections = [
        Section("", [Facts({"ATE": f"{100 * comparison.ate:.1f} cm", **_facts(evaluation)})]),
        Section("Trajectory", track_charts(tracks, start, "In the frame of the truth.")),
        Section("Errors", error_blocks(comparison, None, start)),
    ]
    write_page(path, "Trajectory evaluation", sections, subtitle)


def _facts(evaluation: Evaluation) -> dict[str, str]:
    comparison = evaluation.comparison
    facts = {
        "Poses compared": str(len(comparison.stamps)),
        "Distance": f"{comparison.distance:.2f} m",
        "Tracked": f"{evaluation.share_tracked:.1%} of {evaluation.share_of}",
    }
    if comparison.inside_95 is not None:
        facts["Steps inside their 95% ellipsoid"] = f"{comparison.inside_95:.1%}"
    return facts
