"""Mapping, tracking in a map and single-frame queries: `python -m benchmarks.mapping [DATA]`.

`--tables` picks some of the tables. No weight was fitted to any of the simulated buildings.
"""

import argparse
import math
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from benchmarks.drives import RIGHT, Survey, TrackedDrive, open_folder, turned
from benchmarks.map_data import HELD_OUT_SITES, LARGE_SITE, RATE, MapData, Site
from benchmarks.odometry import Row, show
from benchmarks.peers import open3d_odometry
from localization_nodes.evaluation.queries import Trial, query_measures
from localization_nodes.formats.map_file import MapWriter
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.relocalization import relocalize
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import second_drive
from localization_nodes.stages.map_server import MapServer
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

_KITCHEN, _DESK = (0.2, math.radians(5.0)), (0.05, math.radians(5.0))
_QUERY_COLUMNS = "Queries", "First right", "Answered rightly", "Answered wrongly"
_SENSORS = {"Depth only": False, "With colour": True}
_EXTENSION_FRAMES, _JOINABLE_METRES = round(25 * RATE), 10.0
_TIMED, _WARM_UP_FRAMES = 25, 20


def seen(drive: TrackedDrive, colour: bool) -> TrackedDrive:
    return drive if colour else drive.depth_only()


@cache
def whole_map(data: MapData, site: Site, colour: bool) -> Survey:
    return Survey(seen(data.first_day(site), colour))


@cache
def partial_map(data: MapData, site: Site, colour: bool) -> Survey:
    drive = data.first_day(site)
    return Survey(seen(drive[: len(drive) * 2 // 5], colour))


def query_cells(trials: Sequence[Trial], alignment: Pose, right: tuple[float, float]) -> Row:
    measures = query_measures(trials, alignment, right)
    keys = "share_first_right", "share_answered_right", "share_answered_wrong"
    return str(len(trials)), *(f"{measures[key]:.1%}" for key in keys)


def real_queries(data: MapData, _: Sequence[Site]) -> Iterator[Row]:
    desk, cabinet = data.recorded("fr1_xyz"), data.recorded("fr3_cabinet")
    half, arc, later = Survey(desk[:199]), Survey(cabinet[:20]), slice(199, None, 8)
    cases = {}
    for label, colour in _SENSORS.items():
        kitchen = Survey(seen(data.recorded("kitchen_a"), colour))
        for name, drive in ("kitchen_b", data.recorded("kitchen_b")[::2]), ("fr3_cabinet", cabinet):
            cases[f"{name} in kitchen_a, {label}"] = kitchen, seen(drive, colour), _KITCHEN
    folder = data.recordings / "fr1_xyz"
    cases |= {
        "fr1_xyz, second half in first": (half, desk[199::2], _DESK),
        "The same, rolled 45°": (half, turned(folder, later, 45), _DESK),
        "The same, rolled 180°": (half, turned(folder, later, 180), _DESK),
        "The same, panned 35°": (half, turned(folder, later, pan=-35), _DESK),
        "fr3_cabinet, 25° to 45° on": (arc, beyond(arc, cabinet), _KITCHEN),
    }
    yield "Single frames", *_QUERY_COLUMNS
    for name, (survey, drive, right) in cases.items():
        yield name, *query_cells(survey.ask(drive), survey.alignment, right)


def beyond(survey: Survey, drive: TrackedDrive) -> TrackedDrive:
    """The frames that are turned by 25 to 45 degrees from the nearest node."""

    def is_turned(stamp: float) -> bool:
        truth, node_poses = drive.truth.at(stamp), survey.map.node_poses
        angles = node_poses.offsets(survey.alignment.inverse() @ truth)[1] if truth else [0]
        return 25.0 <= math.degrees(min(angles)) <= 45.0

    return replace(drive, steps=[step for step in drive.steps if is_turned(step[1].stamp)])


def real_splits(data: MapData, _: Sequence[Site]) -> Iterator[Row]:
    """Each recording is mapped on one side of a frame, and localized on the other."""
    yield "Recording", "Mapped", "Sensor", "Frames", "Tracking", "Within 0.2 m, 5°", "Wrong"
    splits = {
        "hololens_hall": (100, 186),
        "fr3_cabinet": (29,),
        "kitchen_a": (83,),
        "kitchen_b": (83,),
    }
    for (name, frames), (label, colour) in product(splits.items(), _SENSORS.items()):
        drive = seen(data.recorded(name), colour)
        for frame, is_later in product(frames, (True, False)):
            before, after = drive[:frame], drive[frame:]
            survey, asked = (Survey(after), before) if is_later else (Survey(before), after)
            counts = Counter(survey.verdicts(survey.follow(asked), asked, _KITCHEN))
            cells = len(asked), len(asked) - counts["none"], counts["right"], counts["wrong"]
            yield name, f"{'from' if is_later else 'up to'} {frame}", label, *map(str, cells)


def real_ate(data: MapData, _: Sequence[Site]) -> Iterator[Row]:
    names = "fr1_xyz", "fr3_cabinet", "kitchen_a", "kitchen_b"
    yield "ATE with mapping, cm", *names
    for label, colour in _SENSORS.items():
        drives = (TrackedDrive.recorded(data.recordings / name, colour) for name in names)
        yield label, *(f"{100 * Survey(drive).ate:.2f}" for drive in drives)


def frame_cost(data: MapData, _: Sequence[Site]) -> Iterator[Row]:
    """The time of all stages over that of odometry's, in one run. The last solution is left out."""
    yield "A mapping frame, in odometry frames", "Sensor", "Mean", "Median"
    for name, (label, colour) in product(
        ("fr1_xyz", "kitchen_a", "hololens_hall"), _SENSORS.items()
    ):
        server = MapServer(Settings().mapping, PlaceMap(), is_mapping=True)
        chain, seconds = StageChain(Settings()), []
        with open_folder(data.recordings / name) as recording:
            for capture in recording.captures():
                stamps = [time.process_time()]
                result = chain.process(capture if colour else replace(capture, colour=None))
                stamps.append(time.process_time())
                assert chain.view
                server.process(chain.view, result.estimate)
                seconds.append(np.subtract((stamps[1], time.process_time()), stamps[0]))
        ratios = (f(seconds[_WARM_UP_FRAMES:], axis=0) for f in (np.mean, np.median))
        yield name, label, *(f"{mapping / odometry:.2f}" for odometry, mapping in ratios)


def maps(data: MapData, sites: Sequence[Site]) -> Iterator[Row]:
    columns = "Nodes", "kB a node", "ATE", "Closures (false)", "Second drive right", "Wrong"
    yield "Building", "Sensor", *columns, "Found after", "Kidnapped: found after", "Wrong"
    for site, (label, colour) in product(sites, _SENSORS.items()):
        survey, second = whole_map(data, site, colour), seen(data.second_day(site), colour)
        name = f"{site.length} m, {site.rooms} rooms"
        yield name, label, *map_cells(survey), *drive_cells(survey, second[: round(100 * RATE)])


def large_map(data: MapData, _: Sequence[Site]) -> Iterator[Row]:
    yield "200 m, 13 rooms", "Nodes", "kB a node", "ATE", "Closures (false)"
    for label, colour in _SENSORS.items():
        yield label, *map_cells(whole_map(data, LARGE_SITE, colour))


def map_cells(survey: Survey) -> Row:
    with tempfile.TemporaryDirectory() as folder, MapWriter(Path(folder) / "map.db") as writer:
        writer.save(survey.map)
        size = writer.path.stat().st_size / len(survey.map)
    closures = f"{len(survey.closures)} ({len(survey.false_closures)})"
    return str(len(survey.map)), f"{size / 1e3:.0f}", f"{100 * survey.ate:.1f} cm", closures


def drive_cells(survey: Survey, drive: TrackedDrive) -> Row:
    """After the drive the robot is carried back to a third of it, unknown to its odometry."""

    def seconds_until_right(verdicts: list[str]) -> str:
        return f"{verdicts.index('right') / RATE:.1f} s" if "right" in verdicts else "never"

    carried = replace(drive, steps=[*drive.steps, *drive.steps[len(drive) // 3 :][:40]])
    verdicts = survey.verdicts(survey.follow(carried), carried)
    before, after = verdicts[: len(drive)], verdicts[len(drive) :]
    return (
        *(f"{before.count('right') / len(before):.0%}", str(before.count("wrong"))),
        *(seconds_until_right(before), seconds_until_right(after), str(after.count("wrong"))),
    )


def single_frames(data: MapData, sites: Sequence[Site]) -> Iterator[Row]:
    """In the whole map, and in two fifths of it."""
    yield "Sensor", "Queries", "From outside", "Of the others: first right", *_QUERY_COLUMNS[2:]
    for label, colour in _SENSORS.items():
        trials: dict[bool, list[Trial]] = defaultdict(list)
        for site, mapped in product(sites, (whole_map, partial_map)):
            survey, drive = mapped(data, site, colour), seen(data.second_day(site), colour)
            for trial in aligned(survey, drive):
                trials[survey.holds(trial.truth @ (drive.mount or Pose.identity()))].append(trial)
        everything = trials[True] + trials[False]
        wrong = query_measures(everything, Pose.identity(), RIGHT)["share_answered_wrong"]
        inside = query_cells(trials[True], Pose.identity(), RIGHT)[1:3]
        counts = len(everything), len(trials[False])
        yield label, *map(str, counts), *inside, str(round(wrong * len(everything)))


def aligned(survey: Survey, drive: TrackedDrive) -> list[Trial]:
    trials = survey.ask(drive)
    return [each._replace(poses=[survey.alignment @ p for p in each.poses]) for each in trials]


def extensions(data: MapData, sites: Sequence[Site]) -> Iterator[Row]:
    """Two fifths of a building are mapped. Then 25 s of another day, or building, are added."""
    yield "Sensor", "The run drives on", "Runs", "Joined rightly", "False closures", "Withdrawn"
    for label, colour in _SENSORS.items():
        counts: dict[str, Counter[str]] = defaultdict(Counter)
        for site, visited in product(sites, sites):
            earlier, drive = partial_map(data, site, colour), seen(data.second_day(visited), colour)
            step = _EXTENSION_FRAMES // 4 if visited is site else _EXTENSION_FRAMES
            for start in range(0, len(drive) - _EXTENSION_FRAMES, step):
                run = drive[start : start + _EXTENSION_FRAMES]
                survey = Survey(run, earlier)
                false = survey.false_closures if visited is site else survey.closures
                ground = ground_of(run, earlier) if visited is site else "another building"
                is_joined = survey.map.components == [0] and not false
                withdrawn = len(survey.server.retractions)
                counts[ground].update(runs=1, joined=is_joined, false=len(false), out=withdrawn)
        for ground, count in sorted(counts.items()):
            yield label, ground, *(str(count[key]) for key in ("runs", "joined", "false", "out"))


def ground_of(run: TrackedDrive, survey: Survey) -> str:
    poses = [pose for _, step in run.steps if (pose := run.truth.at(step.stamp))]
    mount = run.mount or Pose.identity()
    metres = sum((a.inverse() @ b).distance for a, b in pairwise(poses) if survey.holds(b @ mount))
    if metres >= _JOINABLE_METRES:
        return "10 m or more of the map"
    return "less of the map" if metres else "none of the map"


def laps(data: MapData, sites: Sequence[Site]) -> Iterator[Row]:
    """Each lap is a run on a day of its own."""
    yield "Laps", "Nodes in use", "Nodes stored", "Components"
    survey = whole_map(data, sites[0], True)
    for lap in range(1, 11):
        survey = Survey(data.second_day(sites[0], lap - 2), survey) if lap > 1 else survey
        counts = lap, survey.map.node_poses.is_active.sum(), len(survey.map)
        yield *map(str, counts), str(len(survey.map.components))


def proposers(data: MapData, sites: Sequence[Site]) -> Iterator[Row]:
    """The thesis's measures, depth only."""
    columns = "Some right", "First right", "Mean error", "Answered rightly", "Wrongly", "CPU ms"
    yield "global_search", "Queries", *columns
    for method in ("index", "tree", "both"):
        trials, seconds = [], 0.0
        for site in sites:
            survey, drive = whole_map(data, site, False), data.second_day(site).depth_only()
            survey.map.global_search, start = method, time.process_time()
            trials += aligned(survey, drive[::7])
            survey.map.global_search, seconds = "index", seconds + time.process_time() - start
        found = query_measures(trials, Pose.identity(), RIGHT)
        keys = "some_right", "first_right", "answered_right", "answered_wrong"
        some, first, *answers = (f"{found[f'share_{key}']:.0%}" for key in keys)
        error = f"{1e3 * found['mean_error_m']:.0f} mm, {found['mean_error_deg']:.2f}°"
        yield (
            method,
            str(len(trials)),
            some,
            first,
            error,
            *answers,
            f"{1e3 * seconds / len(trials):.0f}",
        )


def speed(data: MapData, sites: Sequence[Site]) -> Iterator[Row]:
    """Frames of 640x480, far apart so that few nodes are at hand, and their segmentation too."""
    yield "Nodes", "CPU ms a query", "Open3D point-to-plane frames"
    stage = PlaneSegmentation(Settings().planes)
    for site in (sites[0], LARGE_SITE):
        survey, drive = (
            whole_map(data, site, False),
            second_drive(site.building, site.seed, PIONEER),
        )
        seconds = []
        for index in np.linspace(0, len(drive) - 2, _TIMED).astype(int).tolist():
            frame, peer = drive[index + 1].frame, open3d_odometry("PointToPlane")
            peer(drive[index].frame)
            stamps = [time.process_time()]
            peer(frame)
            stamps.append(time.process_time())
            relocalize(survey.map, View.of(frame, stage.process(frame)))
            seconds.append(np.diff([*stamps, time.process_time()]))
        open3d, ours = np.median(seconds, axis=0)
        yield str(len(survey.map)), f"{1e3 * ours:.0f}", f"{ours / open3d:.1f}"


_TABLES: list[Callable[[MapData, Sequence[Site]], Iterator[Row]]] = [
    *(real_ate, real_queries, real_splits, frame_cost),
    *(maps, large_map, single_frames, extensions, laps, proposers, speed),
]


def main() -> None:
    parser, tables = argparse.ArgumentParser(description=__doc__), {f.__name__: f for f in _TABLES}
    MapData.add_arguments(parser)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    arguments = parser.parse_args()
    for name in arguments.tables:
        show(list(tables[name](MapData.of(arguments), HELD_OUT_SITES)))


if __name__ == "__main__":
    main()
