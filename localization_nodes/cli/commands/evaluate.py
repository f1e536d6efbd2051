"""Measure a trajectory against the truth: ATE, RPE and the share tracked."""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_settings, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "estimate", type=Path, metavar="ESTIMATE", help="a TUM trajectory, or the folder of a run"
    )
    parser.add_argument(
        "truth", type=Path, metavar="TRUTH", help="a TUM trajectory, or a recording that has one"
    )
    parser.add_argument(
        "--no-align", action="store_true", help="compare as they are, without a rigid fit"
    )
    parser.add_argument(
        "--max-time-difference",
        type=float,
        default=0.02,
        metavar="SECONDS",
        help="between a pose and the true one paired with it (default: %(default)s)",
    )
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="calibration, for a bag that has none"
    )
    add_settings(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="also write evaluation.json and evaluation.html there",
    )


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.formats.atomic import write_json
    from localization_nodes.offline.evaluate import Truth, evaluate
    from localization_nodes.reports.evaluation_report import (
        evaluation_text,
        write_evaluation_report,
    )

    truth = Truth.read(arguments.truth, load_settings(arguments), arguments.camera)
    evaluation = evaluate(
        arguments.estimate, truth, arguments.max_time_difference, align=not arguments.no_align
    )
    print(evaluation_text(evaluation))
    if arguments.output:
        write_json(arguments.output / "evaluation.json", evaluation.summary())
        subtitle = f"{arguments.estimate} against {arguments.truth}"
        write_evaluation_report(arguments.output / "evaluation.html", evaluation, subtitle)
