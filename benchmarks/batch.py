"""A batch beside one run after another: `python -m benchmarks.batch`. It needs idle cores."""

import argparse
import filecmp
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

_DRIVES = 2  # Rendering is slow, so each drive is copied.
_COMPARED = ["trajectory.tum", "pose_covariance.txt", "motion_covariance.txt"]


def seconds_of(*arguments: object) -> float:
    start, command = time.perf_counter(), [sys.executable, "-m", "localization_nodes"]
    subprocess.run([*command, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=40, help="in each recording")
    parser.add_argument("--recordings", type=int, default=20)
    parser.add_argument("--workers", type=int, nargs="+", default=[2], help="a batch for each")
    arguments = parser.parse_args()
    frames, count = arguments.frames, arguments.recordings
    with tempfile.TemporaryDirectory() as name:
        scratch, rig = Path(name), PIONEER.but(size=(320, 240), rate=5.0, colour=True)
        for seed in range(_DRIVES):
            write_bag(scratch / f"drive{seed}", corridor_loop(seed, rig, Pace(duration=frames / 5)))
        bags = [
            shutil.copytree(scratch / f"drive{index % _DRIVES}", scratch / "bags" / str(index))
            for index in range(count)
        ]
        seconds_of("run", bags[0], "-o", scratch / "compiling")
        in_turn = sum(seconds_of("run", bag, "-o", scratch / "alone" / bag.name) for bag in bags)
        print(f"{count} commands in turn: {in_turn:.1f} s")
        for workers in arguments.workers:
            output = scratch / f"batch{workers}"
            seconds = seconds_of("batch", *bags, "--workers", workers, "-o", output)
            folders = (
                (scratch / "alone" / b.name, output / "runs" / b.name / "default") for b in bags
            )
            same = sum(
                filecmp.cmpfiles(*pair, _COMPARED, False)[0] == _COMPARED for pair in folders
            )
            print(
                f"Batch, --workers {workers}: {seconds:.1f} s, {seconds / in_turn:.2f} of that; "
                f"{same} of {count} results identical"
            )


if __name__ == "__main__":
    main()
