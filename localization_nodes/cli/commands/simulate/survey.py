"""Plan a survey of facades: overlap and point count in, propagated error out.

Writes survey.json and report.html.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_output
from localization_nodes.errors import InputError

# Name, type, default, least, most, and what it is.
_NUMBERS = (
    ("overlap", float, 80.0, 10, 99, "PERCENT", "of one image with the next"),
    ("points", int, 50, 6, 10_000, "N", "tie points in each pair of images"),
    ("noise", float, 0.15, 0.001, 100, "PIXELS", "deviation of a tie point"),
    ("length", float, 100.0, 1, 100_000, "METRES", "of the path"),
    ("distance", float, 5.0, 1, 100, "METRES", "from the camera to the facades"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    usual = " (default: %(default)s)"
    layouts, paths = ("grid", "halton", "bands"), ("straight", "curved")
    parser.add_argument("--layout", choices=layouts, default="halton", help="of the points" + usual)
    parser.add_argument("--path", choices=paths, default="straight", help="of the vehicle" + usual)
    for name, kind, default, _, _, unit, text in _NUMBERS:
        parser.add_argument(
            f"--{name}", type=kind, default=default, metavar=unit, help=text + usual
        )
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="calibration (default: 1920x1080, 88° wide)"
    )
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from localization_nodes.formats.atomic import write_json
    from localization_nodes.formats.camera_file import read_camera
    from localization_nodes.offline.files import REPORT
    from localization_nodes.reports.page import write_page
    from localization_nodes.reports.survey_report import COLUMNS, deviation_table, survey_sections
    from localization_nodes.simulator.survey import WIDE_CAMERA, Survey

    numbers = {name: getattr(arguments, name) for name, *_ in _NUMBERS}
    for name, _, _, least, most, unit, _ in _NUMBERS:
        if not least <= numbers[name] <= most:
            raise InputError(f"--{name} {numbers[name]:g}: give {unit} from {least} to {most}")
    camera = read_camera(arguments.camera) if arguments.camera else WIDE_CAMERA
    share = {"overlap": numbers["overlap"] / 100}
    survey = Survey(camera, arguments.layout, arguments.path == "curved", **(numbers | share))

    poses = survey.propagate()

    table = deviation_table(poses)
    plan = {"layout": arguments.layout, "path": arguments.path, **numbers, "images": len(poses)}
    plan["base"] = round(survey.base, 3)
    along = dict(zip(COLUMNS, table.T.tolist(), strict=True))
    end = {name: along[name][-1] for name in COLUMNS[1:]}
    write_json(arguments.output / "survey.json", {**plan, "end": end, "along": along})
    points = survey.tie_points(poses[0].mean, poses[1].mean, np.random.default_rng(0))
    sections = survey_sections(table, {name: str(value) for name, value in plan.items()}, points)
    write_page(arguments.output / REPORT, "Survey plan", sections)
    print(
        "{images} images, {base} m apart. Deviation at the end: y {y:.3f} m, z {z:.3f} m; "
        "roll {roll:.2f}, pitch {pitch:.2f}, yaw {yaw:.2f} degrees".format(**plan, **end)
    )
