"""What `localize evaluate` prints, and its page."""

from pathlib import Path

from localization_nodes.offline.evaluate import Evaluation
from localization_nodes.reports.accuracy import (
    compared_tracks,
    error_blocks,
    error_caveats,
    error_rows,
    track_charts,
)
from localization_nodes.reports.page import Facts, Section, write_page


def evaluation_text(evaluation: Evaluation) -> str:
    rows = [["", "RMSE", "median", "max"], *error_rows(evaluation.comparison)]
    lines = ["{:<20}{:>10}{:>10}{:>10}".format(*row) for row in rows]
    lines += [f"{name}: {value}" for name, value in _facts(evaluation).items()]
    return "\n".join(lines + error_caveats(evaluation.comparison))


def write_evaluation_report(path: Path, evaluation: Evaluation, subtitle: str) -> None:
    comparison = evaluation.comparison
    start, tracks = comparison.pairs.stamps[0], compared_tracks(comparison)
    sections = [
        Section("", [Facts({"ATE": f"{100 * comparison.ate:.1f} cm", **_facts(evaluation)})]),
        Section("Trajectory", track_charts(tracks, start, "In the frame of the truth.")),
        Section("Errors", error_blocks(comparison, None, start)),
    ]
    write_page(path, "Trajectory evaluation", sections, subtitle)


def _facts(evaluation: Evaluation) -> dict[str, str]:
    comparison = evaluation.comparison
    facts = {
        "Poses compared": str(len(comparison.pairs)),
        "Distance": f"{comparison.distance:.2f} m",
        "Tracked": f"{evaluation.share_tracked:.1%} of {evaluation.share_of}",
    }
    if comparison.inside_95 is not None:
        facts["Steps inside their 95% ellipsoid"] = f"{comparison.inside_95:.1%}"
    return facts
