"""Measure a trajectory against the truth: ATE, RPE and the share tracked.

The folder of `localize relocalize` gets the measures of single-frame queries.
"""

import argparse
import math
from contextlib import suppress
from pathlib import Path

from localization_nodes.cli.options import add_settings, load_settings
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "estimate", type=Path, metavar="ESTIMATE", help="a trajectory, or the folder of a run"
    )
    parser.add_argument(
        "truth", type=Path, metavar="TRUTH", help="a trajectory, or a recording that has one"
    )
    for flag, name in (("--columns", "ESTIMATE"), ("--truth-columns", "TRUTH")):
        text = f"in place of the header of {name}, such as time,x,y,z,qw,qx,qy,qz"
        parser.add_argument(flag, default="", metavar="NAMES", help=text)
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
        "--tolerance",
        type=float,
        nargs=2,
        default=(0.2, 2.0),
        metavar=("METRES", "DEGREES"),
        help="within which a query's hypothesis is right (default: 0.2 2)",
    )
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="calibration, for a bag that has none"
    )
    parser.add_argument(
        "--rate", type=float, metavar="HZ", help="as given to the run, for a folder without times"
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
    from localization_nodes.offline import files
    from localization_nodes.offline.evaluate import Truth, evaluate, evaluate_queries
    from localization_nodes.reports import evaluation_report as report

    settings = load_settings(arguments, {"recording.frame_rate": arguments.rate})
    truth = Truth.read(arguments.truth, settings, arguments.camera, arguments.truth_columns)
    estimate, output, align = arguments.estimate, arguments.output, not arguments.no_align
    subtitle = f"{estimate} against {arguments.truth}"
    tolerance = arguments.tolerance[0], math.radians(arguments.tolerance[1])
    if measures := evaluate_queries(estimate, truth, tolerance, align=align):
        print(*report.query_lines(measures), sep="\n")
        if output:
            along = {}
            with suppress(InputError):  # Too few answers.
                along = evaluate(
                    estimate, truth, arguments.max_time_difference, align=align
                ).summary()
            write_json(output / files.EVALUATION, {**measures, **along})
            report.write_query_report(output / files.EVALUATION_REPORT, measures, subtitle)
        return
    evaluation = evaluate(
        estimate, truth, arguments.max_time_difference, align=align, names=arguments.columns
    )
    print(report.evaluation_text(evaluation))
    if output:
        write_json(output / files.EVALUATION, evaluation.summary())
        report.write_evaluation_report(output / files.EVALUATION_REPORT, evaluation, subtitle)
