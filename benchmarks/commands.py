"""What whole commands cost, from start-up to report. Part of `benchmarks.odometry`."""

import itertools
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from localization_nodes.formats.image_list import read_image_list

# The usual resource counters would inherit this process's own, far larger, peak.
_MEASURED = (
    "from localization_nodes.cli.main import main; status = main();"
    "print(open('/proc/self/status').read()); raise SystemExit(status)"
)


def rows(data: Path, hybrid_seconds: float) -> Iterable[Sequence[str]]:
    yield "`localize run` on fr1_xyz", "Seconds", "Speed over the hybrid's computation", "Peak MB"
    recording = data / "rgbd" / "fr1_xyz"
    with tempfile.TemporaryDirectory() as scratch:
        longer = _to_and_fro(recording, Path(scratch), 10)
        cases = {
            "Depth only": (1, recording, "--depth-only"),
            "With colour": (1, recording),
            "With colour, played ten times": (10, longer),
        }
        for name, (plays, *arguments) in cases.items():
            seconds, megabytes = measure("run", *arguments, "-o", Path(scratch) / "out")
            speed = plays * hybrid_seconds / seconds
            yield name, f"{seconds:.1f}", f"{speed:.1f}x", f"{megabytes:.0f}"


def measure(*arguments: str | Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of `localize ARGUMENTS`."""
    start = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED, *map(str, arguments)]
    status = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    return time.perf_counter() - start, int(status.split("VmHWM:")[1].split()[0]) / 1e3


def _to_and_fro(recording: Path, folder: Path, plays: int) -> Path:
    """A recording that plays another forwards and backwards in turn."""
    start, *_, end = (stamp for stamp, _ in read_image_list(recording / "depth.txt"))
    length = end - start + 0.1
    for name in ("depth.txt", "rgb.txt"):
        images, lines = read_image_list(recording / name), []
        for play, (stamp, file) in itertools.product(range(plays), images):
            since = end - stamp if play % 2 else stamp - start
            lines.append(f"{start + play * length + since:.6f} {file.resolve()}\n")
        (folder / name).write_text("".join(lines))
    shutil.copy(recording / "camera.yaml", folder)
    return folder
