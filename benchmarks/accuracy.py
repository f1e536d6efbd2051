"""The accuracy on every real recording, by `localize batch`: `python -m benchmarks.accuracy`.

It resumes, so only what has changed is run again.
"""

import argparse
import csv
import os
from pathlib import Path

from localization_nodes.cli.main import main as localize

_DEPTH_COLUMNS = {
    "Depth only": ("--depth-only",),
    "With colour": (),
    "Mapping": ("--mode", "mapping"),
}


def batch(output: Path, *arguments: object) -> dict[str, dict[str, str]]:
    """The rows by recording."""
    if localize(["batch", *map(str, arguments), "-o", str(output)]) > 1:
        raise SystemExit("stopped")
    with (output / "results.csv").open() as file:
        return {row["recording"]: row for row in csv.DictReader(file)}


def shown(row: dict[str, str], name: str, form: str, factor: float = 1.0) -> str:
    return form.format(factor * float(row[name])) if row["status"] == "ok" else row["status"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
    parser.add_argument("data", nargs="?", type=Path, default=default, help="folder of recordings")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/accuracy"))
    parser.add_argument("--workers", default=os.cpu_count())
    parser.add_argument("--no-drives", action="store_true", help="only the depth recordings")
    arguments = parser.parse_args()
    output, workers = arguments.output, ("--workers", arguments.workers)
    folders = sorted(truth.parent for truth in arguments.data.glob("rgbd/*/groundtruth.txt"))
    depth = [
        batch(output / name.lower().replace(" ", "_"), *folders, *flags, *workers)
        for name, flags in _DEPTH_COLUMNS.items()
    ]
    print(f"\n| ATE in cm | {' | '.join(_DEPTH_COLUMNS)} |\n|---|---|---|---|")
    for name in depth[0]:
        cells = (shown(rows[name], "error_m", "{:.1f}", 100) for rows in depth)
        print(f"| {name} | {' | '.join(cells)} |")
    if arguments.no_drives:
        return
    drives = batch(output / "drives", arguments.data / "drives", *workers)
    print("\n| Horizontal RMSE in m | Causal | Smoothed | Inside 95% |\n|---|---|---|---|")
    for name, row in drives.items():
        errors = (shown(row, column, "{:.2f}") for column in ("error_m", "smoothed_error_m"))
        print(f"| {name} | {' | '.join(errors)} | {shown(row, 'share_inside_95', '{:.0%}')} |")


if __name__ == "__main__":
    main()
