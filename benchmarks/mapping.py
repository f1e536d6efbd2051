"""Mapping, tracking in a map and single-frame queries: `python -m benchmarks.mapping [DATA]`."""

import argparse
import math
import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.drives import RIGHT, Survey, TrackedDrive, turned
from benchmarks.odometry import Row, show
from benchmarks.peers import open3d_odometry
from localization_nodes.evaluation.queries import Trial, query_measures
from localization_nodes.formats.map_file import MapWriter
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.place_recognition.relocalization import relocalize
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive, second_drive
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

_RIG = PIONEER.but(size=(320, 240), rate=2.0)
# Seed, metres of corridor, rooms. No weight was fitted to these.
_BUILDINGS = (4, 70, 0), (5, 70, 0), (6, 70, 4), (7, 70, 4), (8, 200, 13)
_QUERIES, _TIMED = 100, 25
_KITCHEN, _DESK = (0.2, math.radians(5.0)), (0.05, math.radians(5.0))
_QUERY_COLUMNS = "Queries", "First right", "Answered rightly", "Answered wrongly"


def query_cells(trials: Sequence[Trial], alignment: Pose, right: tuple[float, float]) -> Row:
    measures = query_measures(trials, alignment, right)
    keys = "share_first_right", "share_answered_right", "share_answered_wrong"
    return str(len(trials)), *(f"{measures[key]:.1%}" for key in keys)


def real_tables(data: Path) -> Iterator[list[Row]]:
    names = "fr1_xyz", "fr3_cabinet", "kitchen_a", "kitchen_b"
    drives = {(n, c): TrackedDrive.recorded(data / n, c) for c in (False, True) for n in names}
    maps = {key: Survey(drive) for key, drive in drives.items()}
    yield [("ATE with mapping, cm", *names)] + [
        (label, *(f"{100 * maps[name, colour].ate:.2f}" for name in names))
        for label, colour in (("Depth only", False), ("With colour", True))
    ]

    kitchen, desk, cabinet = maps["kitchen_a", False], drives["fr1_xyz", True], names[1]
    half, arc = Survey(desk[: len(desk) // 2]), Survey(drives[cabinet, True][:20])
    later = slice(len(desk) // 2, None, 8)
    cases = {
        "kitchen_b in kitchen_a": (kitchen, drives["kitchen_b", False][::2], _KITCHEN),
        "fr3_cabinet in kitchen_a": (kitchen, drives[cabinet, False], _KITCHEN),
        "fr1_xyz, second half in first": (half, desk[len(desk) // 2 :: 2], _DESK),
        **{
            f"The same, rolled {roll}°": (half, turned(data / names[0], later, roll), _DESK)
            for roll in (45, 180)
        },
        "The same, panned 35°": (half, turned(data / names[0], later, pan=-35), _DESK),
        "fr3_cabinet, 25° to 45° on": (arc, beyond(arc, drives[cabinet, True]), _KITCHEN),
    }
    yield [("Single frames", *_QUERY_COLUMNS)] + [
        (name, *query_cells(survey.ask(drive), survey.alignment, right))
        for name, (survey, drive, right) in cases.items()
    ]


def beyond(survey: Survey, drive: TrackedDrive) -> TrackedDrive:
    """The frames that are turned by 25 to 45 degrees from the nearest node."""

    def is_turned(stamp: float) -> bool:
        truth = drive.truth.at(stamp)
        angles = (
            survey.map.node_poses.offsets(survey.alignment.inverse() @ truth)[1] if truth else [0]
        )
        return 25.0 <= math.degrees(min(angles)) <= 45.0

    return replace(drive, steps=[step for step in drive.steps if is_turned(step[1].stamp)])


def simulated_tables() -> Iterator[list[Row]]:
    maps: list[Row] = [
        (
            *("Building", "Nodes", "kB a node", "ATE", "Closures (false)", "Second drive right"),
            *("Wrong", "Found after", "Kidnapped: found after", "Wrong"),
        )
    ]
    trials: dict[str, list[Trial]] = defaultdict(list)
    for seed, length, rooms in _BUILDINGS:
        building = Building.generate(seed, length, rooms)
        first = TrackedDrive.simulated(building_drive(building, seed, _RIG, passers_by=seed % 2))
        pace = Pace(duration=min(len(first) / _RIG.rate, 300.0))
        again = second_drive(building, seed, _RIG, pace, passers_by=2)
        survey, second = Survey(first), TrackedDrive.simulated(again)
        name = f"{length} m, {rooms} rooms"
        maps.append(
            (
                f"{name}, seed {seed}",
                *map_cells(survey),
                *drive_cells(survey, second, building, seed),
            )
        )
        for trial in survey.ask(second[:: len(second) // (_QUERIES if rooms else _QUERIES // 2)]):
            aligned = trial._replace(poses=[survey.alignment @ pose for pose in trial.poses])
            for group in (name, f"All {building.place_at(trial.truth.translation)}s", "All"):
                trials[group].append(aligned)
    yield maps
    yield [("Single frames", *_QUERY_COLUMNS)] + [
        (group, *query_cells(trials[group], Pose.identity(), RIGHT)) for group in sorted(trials)
    ]
    tenth = Survey(first[: len(first) // 10])
    yield speed_rows((tenth, survey), building, seed)


def map_cells(survey: Survey) -> Row:
    with tempfile.TemporaryDirectory() as folder, MapWriter(Path(folder) / "map.db") as writer:
        writer.save(survey.map)
        size = writer.path.stat().st_size / len(survey.map)
    closures = f"{len(survey.closures)} ({len(survey.false_closures)})"
    return str(len(survey.map)), f"{size / 1e3:.0f}", f"{100 * survey.ate:.1f} cm", closures


def drive_cells(survey: Survey, second: TrackedDrive, building: Building, seed: int) -> Row:
    def seconds_until_right(verdicts: list[str]) -> str:
        return f"{verdicts.index('right') / _RIG.rate:.1f} s" if "right" in verdicts else "never"

    verdicts = survey.verdicts(survey.follow(second), second)
    pace = Pace(duration=50.0, kidnap_at=25.0)
    carried = TrackedDrive.simulated(second_drive(building, seed + 100, _RIG, pace))
    around = survey.verdicts(survey.follow(carried), carried)
    return (
        f"{verdicts.count('right') / len(verdicts):.1%}",
        str(verdicts.count("wrong")),
        seconds_until_right(verdicts),
        seconds_until_right(around[len(around) // 2 :]),
        str(around.count("wrong")),
    )


def speed_rows(surveys: Sequence[Survey], building: Building, seed: int) -> list[Row]:
    """Frames of 640x480, far apart so that few nodes are at hand, and their segmentation too."""
    drive, stage = second_drive(building, seed, PIONEER), PlaneSegmentation(Settings().planes)
    seconds = []
    for index in np.linspace(0, len(drive) - 2, _TIMED).astype(int).tolist():
        frame, peer, stamps = drive[index + 1].frame, open3d_odometry("PointToPlane"), []
        peer(drive[index].frame)
        stamps.append(time.process_time())
        peer(frame)
        for survey in surveys:
            stamps.append(time.process_time())
            relocalize(survey.map, View.of(frame, stage.process(frame)))
        seconds.append(np.diff([*stamps, time.process_time()]))
    open3d, *ours = np.median(seconds, axis=0)
    return [("Nodes", "CPU ms a query", "Open3D point-to-plane frames")] + [
        (str(len(survey.map)), f"{1e3 * each:.0f}", f"{each / open3d:.1f}")
        for survey, each in zip(surveys, ours, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
    parser.add_argument("data", nargs="?", type=Path, default=default, help="folder of recordings")
    for tables in (real_tables(parser.parse_args().data / "rgbd"), simulated_tables()):
        for table in tables:
            show(table)


if __name__ == "__main__":
    main()
