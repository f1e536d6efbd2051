"""What whole commands cost, from start-up to report.

`python -m benchmarks.commands` gives the memory of `fuse` and `evaluate` at two sizes. The rows of
`run` are part of `benchmarks.odometry --commands`.
"""

import itertools
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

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


def memory_rows() -> Iterable[Sequence[str]]:
    yield "Peak MB", "At that size", "At ten times the size", "Ratio"
    cases = {
        "`fuse`, 60 s: wheels at 50 Hz, a gyro at 100 Hz, fixes at 5 Hz": (_drive_command, 60),
        "`evaluate`, 30,000 poses": (_evaluate_command, 30_000),
    }
    for name, (command, size) in cases.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            # The first run may compile, which takes more memory than any size.
            _, small, large = (
                measure(*command(folder, count), "-o", folder / "out")[1]
                for count in (size // 6, size, 10 * size)
            )
        yield name, f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}"


def _drive_command(folder: Path, seconds: int) -> list[str | Path]:
    """Circles of 50 m radius at 1 m/s."""
    noise, command = np.random.default_rng(0), list[str | Path](["fuse"])
    sensors = {
        "gnss": (5, "east,north"),
        "odometry": (50, "speed,yaw_rate"),
        "imu": (100, "yaw_rate"),
    }
    for sensor, (rate, names) in sensors.items():
        times = np.arange(seconds * rate) / rate
        truth = {"east": 50 * np.cos(times / 50), "north": 50 * np.sin(times / 50)}
        truth |= {"speed": np.ones(len(times)), "yaw_rate": np.full(len(times), 1 / 50)}
        deviation = 0.5 if sensor == "gnss" else 0.01
        columns = [noise.normal(truth[name], deviation) for name in names.split(",")]
        path = folder / f"{sensor}.csv"
        np.savetxt(path, np.column_stack((times, *columns)), "%.4f", ",", header=f"time,{names}")
        command += f"--{sensor}", path
    return command


def _evaluate_command(folder: Path, poses: int) -> list[str | Path]:
    rows, paths = np.zeros((poses, 8)), [folder / "estimate.tum", folder / "truth.tum"]
    rows[:, 0], rows[:, 7] = np.arange(poses) / 30, 1.0
    for path, scale in zip(paths, (1.01, 1.0), strict=True):
        rows[:, 1:4] = scale * np.sin(rows[:, :1] / (7, 11, 13))
        np.savetxt(path, rows, "%.6f")
    return ["evaluate", *paths]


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


def show(rows: Iterable[Sequence[str]]) -> None:
    for index, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if not index:
            print("|" + "---|" * len(row))
    print()


if __name__ == "__main__":
    show(memory_rows())
