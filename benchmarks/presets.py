"""The error of each camera preset over a simulated lap, on what its driver sends.

    python -m benchmarks.presets [--seed N] [PRESET...]

The simulated drivers are those of the tests, at their own resolution but at 5 Hz.
"""

import argparse
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from localization_nodes.nodes.bringup.drivers import CAMERAS
from localization_nodes.simulator.scenarios import corridor_loop

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.driver_messages import Route
from support.preset_bags import position_errors, record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=list(CAMERAS), metavar="PRESET")
    parser.add_argument("--seed", type=int, default=0, help="picks the building and all noise")
    arguments = parser.parse_args()
    route = Route(partial(corridor_loop, arguments.seed))
    print("| Preset | Odometry, at the end | Odometry, worst | Mapping, worst |\n|---|---|---|---|")
    for camera in arguments.presets:
        with TemporaryDirectory() as name, redirect_stdout(sys.stderr):
            folder = Path(name)
            bag = record(folder / "bag", camera, route, route.simulation.stamps[::2])
            odometry = position_errors(bag, camera, route, folder)
            mapping = position_errors(bag, camera, route, folder, "--mode", "mapping")
        figures = (f"{error:.2f} m" for error in (odometry[-1], odometry.max(), mapping.max()))
        print(f"| `{camera}` | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
