"""The time offset between two sensors, from their motion. Writes settings.yaml.

Name two sensors, each by its own file or by a bag that has it. BAG stands in for those not named,
starting with its depth camera and its wheels. The later of the two, in the order of the options
below, gets the offset.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.commands.calibrate import positive
from localization_nodes.cli.options import add_output, add_settings, load_settings
from localization_nodes.errors import InputError

_SENSORS = {
    "visual": "a TUM trajectory made without wheels, or a depth recording",
    "odometry": "wheels: a table of time, speed and yaw_rate, or a .tum track",
    "imu": "a table of time and yaw_rate",
    "gnss": "a receiver's log, or a table",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, nargs="?", metavar="BAG")
    for name, text in _SENSORS.items():
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=text)
    parser.add_argument(
        "--max-offset",
        type=positive,
        default=2.0,
        metavar="SECONDS",
        help="how far to search each way (default: %(default)s)",
    )
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments)
    sources = {name: path for name in _SENSORS if (path := getattr(arguments, name))}
    for name in _SENSORS:
        if arguments.input and len(sources) < 2:
            sources.setdefault(name, arguments.input)
    if len(sources) != 2:
        raise InputError(f"give a bag, or two of {', '.join(f'--{name}' for name in _SENSORS)}")
    first, second = (name for name in _SENSORS if name in sources)

    from localization_nodes.calibration.clock import calibrate_clock
    from localization_nodes.offline.calibrate import conclude, sensor_motion

    # The second sensor is read as stamped, so that the offset found is the whole of it.
    setting = f"{second.replace('odometry', 'wheel')}_time_offset"
    raw = settings.model_copy(
        update={"recording": settings.recording.model_copy(update={setting: 0.0})}
    )
    later = sensor_motion(second, sources[second], raw)
    result = calibrate_clock(sensor_motion(first, sources[first], raw), later, arguments.max_offset)
    result.settings[f"recording.{setting}"] = result["offset"].value
    result.notes.append(f"Add the offset to the {second} stamps to match the {first} ones.")
    print(conclude("Clock offset", f"{first} and {second}", result, settings, arguments.output))
