"""Tell true matches from false ones, in a table or between two images.

Writes inliers.txt (0 or 1 per match), model.json, the picture matches.png and report.html with
the Forward Search curve. For images, matches.csv lists the matches.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_output, add_settings, load_settings

MODELS = ("fundamental", "homography", "essential", "relative_orientation", "rigid", "linear")
_STILL_IMAGE_FEATURES = 2000  # Two still images can afford more than a live camera.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "first", type=Path, metavar="MATCHES.csv|IMAGE", help="a table of x1,y1,x2,y2, or an image"
    )
    parser.add_argument("second", type=Path, nargs="?", metavar="IMAGE", help="the second image")
    parser.add_argument(
        "--model", choices=MODELS, default=MODELS[0], help="what true matches obey (%(default)s)"
    )
    parser.add_argument(
        "--method",
        metavar="NAME",
        help="ransac (default), lms, lts, forward_search, huber, hampel, mallows, s, mm or r",
    )
    parser.add_argument(
        "--camera",
        type=Path,
        metavar="FILE",
        help="calibration; essential and relative_orientation need it",
    )
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.offline.tie_points import judge_files
    from localization_nodes.robust.model import NoModel

    settings = load_settings(arguments, {"tie_points.method": arguments.method}).tie_points
    if "features" not in settings.model_fields_set:
        settings = settings.model_copy(update={"features": _STILL_IMAGE_FEATURES})
    paths = [path for path in (arguments.first, arguments.second) if path]
    verdict = judge_files(paths, arguments.model, arguments.camera, settings, arguments.output)
    model, fit = verdict.model, verdict.fit
    if isinstance(fit, NoModel):
        print(f"no model: {fit.reason}")
        return
    if verdict.replaced:
        print(f"no {arguments.model} model: {verdict.replaced}")
    print(f"{model.name}: kept {fit.inliers.sum()} of {len(model)}; see {arguments.output}")
