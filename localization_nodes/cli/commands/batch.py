"""Run many recordings under one or more settings files, in parallel, and rank the results.

Each gets `run` or `fuse`, as its content says. Writes a folder for each run, results.csv and
report.html. The same command resumes a batch that was stopped.
"""

import argparse
import json
from functools import partial
from pathlib import Path

from localization_nodes.cli.commands.calibrate import positive
from localization_nodes.cli.options import add_camera, add_output, add_set, load_settings
from localization_nodes.cli.recording_options import add_depth_options, depth_flags
from localization_nodes.errors import InputError, LocalizationError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="a bag, a depth folder, a receiver's log, a folder of logs, or a folder to search",
    )
    parser.add_argument(
        "--config",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="YAML file of settings; may be repeated, and the word default means none",
    )
    add_set(parser)
    parser.add_argument("--mode", choices=("odometry", "mapping"), help="of `localize run`")
    parser.add_argument("--map", type=Path, metavar="FILE", help="localize in this map")
    add_depth_options(parser)
    add_camera(parser)
    parser.add_argument(
        "--compare", type=Path, metavar="DIR", help="an earlier batch, or its results.csv"
    )
    place = parser.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=int, metavar="N", help="runs at once (default: one a core)"
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    parser.add_argument(
        "--timeout", type=positive, metavar="SECONDS", help="after which one run counts as failed"
    )
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.workers is not None and arguments.workers < 1:
        raise InputError(f"--workers {arguments.workers}: give 1 or more")
    if arguments.mode and arguments.map:
        raise InputError("--map is for localization; with --mode mapping, each run makes its own")
    named = {flag: getattr(arguments, flag) for flag in ("map", "camera")}
    for file in filter(None, named.values()):
        if not file.is_file():
            raise InputError(f"{file}: no such file")

    from localization_nodes.evaluation.ranking import FAILED
    from localization_nodes.formats.settings_file import read_setting_values
    from localization_nodes.offline.batch.batch import BatchRequest, Variant, run_batch
    from localization_nodes.offline.batch.inputs import short_names
    from localization_nodes.offline.batch.scheduling import on_cluster, on_this_machine
    from localization_nodes.offline.files import REPORT
    from localization_nodes.reports.batch_report import batch_text
    from localization_nodes.settings.parsing import dotted_values

    given = (
        f"{name}={value}" for name, value in depth_flags(arguments).items() if value is not None
    )
    assignments = [*arguments.set, *given]
    camera = [f"--camera={arguments.camera.absolute()}"] if arguments.camera else []
    variants, configs = {}, list(dict.fromkeys(arguments.config or [Path("default")]))
    for name, file in short_names(configs, with_suffix=False).items():
        is_default = file == Path("default").absolute() and not file.is_file()
        # Runs get the values, so that editing the file cannot change a batch under way.
        values = {} if is_default else read_setting_values(file)
        own = [
            *(f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()),
            *assignments,
        ]
        settings = load_settings(argparse.Namespace(config=None, set=own))
        variants[name] = Variant(
            (*(f"--set={each}" for each in own), *camera), dotted_values(settings)
        )
    run_flags = [f"--mode={arguments.mode}"] if arguments.mode else []
    run_flags += [f"--map={arguments.map.absolute()}"] if arguments.map else []
    request = BatchRequest(
        *(arguments.inputs, variants, arguments.output, tuple(run_flags)),
        *(
            arguments.compare,
            arguments.timeout,
            [file.absolute() for file in named.values() if file],
        ),
    )
    if arguments.scheduler:
        rows = run_batch(request, partial(on_cluster, address=arguments.scheduler))
    else:
        rows = run_batch(request, partial(on_this_machine, workers=arguments.workers))
    print(f"{batch_text(rows)}\nReport: {arguments.output / REPORT}", flush=True)
    if failed := sum(row.status == FAILED for row in rows):
        raise LocalizationError(f"{failed} of {len(rows)} runs failed; the report says why")
