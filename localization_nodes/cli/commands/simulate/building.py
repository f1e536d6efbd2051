"""A Pioneer with a Kinect in a building of corridors and rooms (the default).

The output folder becomes a ROS 2 bag, which `localize run` takes as it is.
"""

import argparse
import re
from collections.abc import Callable

from localization_nodes.cli.options import add_output

_SIDES = range(32, 1921)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seed = _between(int, 0, 2**31 - 1)
    for flag, kind, default, metavar, text in (
        ("--seed", seed, 0, "N", "picks the building, the route and all noise"),
        ("--length", float, 70.0, "METRES", "of the corridor loop"),
        ("--rooms", int, 4, "N", "open rooms along the loop"),
        ("--rate", _between(float, 0.1, 60), 5.0, "HZ", "frames a second, at 0.5 m/s"),
        ("--resolution", _resolution, "320x240", "WxH", "of depth and colour"),
        ("--passers-by", _between(int, 0, 100), 0, "N", "people who walk the corridors"),
        ("--flaws", _between(float, 0, 3), 0.0, "SIZE", "of the rig; 1 is an ordinary robot"),
    ):
        text += " (default: %(default)s)"
        parser.add_argument(flag, type=kind, default=default, metavar=metavar, help=text)
    seconds = _between(float, 0.1, 36_000)
    parser.add_argument("--duration", type=seconds, metavar="SECONDS", help="(default: one lap)")
    parser.add_argument("--loop-only", action="store_true", help="drive past the rooms")
    parser.add_argument("--depth-only", action="store_true", help="write no colour images")
    parser.add_argument(
        "--second-drive",
        type=seed,
        nargs="?",
        const=1,
        metavar="N",
        help="the same building on day N: another start and lane, and clutter moved",
    )
    parser.add_argument(
        "--kidnap-at", type=seconds, metavar="SECONDS", help="carry the robot elsewhere then"
    )
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.offline.simulate import record_simulation
    from localization_nodes.simulator.building import Building
    from localization_nodes.simulator.drive import Pace
    from localization_nodes.simulator.flaws import RigFlaws
    from localization_nodes.simulator.rig import PIONEER
    from localization_nodes.simulator.scenarios import building_drive, second_drive

    is_first = arguments.second_drive is None
    simulation = (building_drive if is_first else second_drive)(
        Building.generate(arguments.seed, arguments.length, arguments.rooms),
        arguments.seed if is_first else arguments.second_drive,
        PIONEER.but(
            size=arguments.resolution,
            rate=arguments.rate,
            colour=not arguments.depth_only,
            flaws=RigFlaws.random(arguments.seed, arguments.flaws),
        ),
        Pace(duration=arguments.duration, kidnap_at=arguments.kidnap_at),
        visit_rooms=not arguments.loop_only,
        passers_by=arguments.passers_by,
    )
    record_simulation(simulation, arguments.output)
    print(f"{len(simulation)} frames of {simulation.drive.duration:.0f} s in {arguments.output}")


def _between(kind: type[float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low} and {high}")
        return kind(text)

    return number


def _resolution(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)[xX](\d+)", text)
    if not match or not all(int(side) in _SIDES for side in match.groups()):
        raise argparse.ArgumentTypeError(
            f"{text} is not like 320x240, with sides of {_SIDES[0]} to {_SIDES[-1]} pixels"
        )
    return int(match[1]), int(match[2])
