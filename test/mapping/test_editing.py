"""Taking closures and runs back: by the mapper itself, and by `localize map`."""

import os
import resource
import signal
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from benchmarks.drives import Survey, TrackedDrive, is_within
from localization_nodes.cli.main import main
from localization_nodes.errors import LocalizationError
from localization_nodes.formats import map_file
from localization_nodes.formats.map_file import MapWriter, format_version, read_map
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping import kidnapping
from localization_nodes.mapping.closure_monitor import ClosureMonitor
from localization_nodes.mapping.editing import withdraw_closures, without_run
from localization_nodes.mapping.graph.elements import Edge, EdgeKind
from localization_nodes.mapping.loop_closure import optimized
from localization_nodes.offline.map_edits import drop_closure


def localize(*arguments):
    return main(list(map(str, arguments)))


def shape(place_map):
    return len(place_map), [edge.ends for edge in place_map.edges], place_map.components


def is_true_to_shape(place_map, nodes, drive):
    def truth(node):
        return drive.truth.at(place_map.nodes[node].stamp) @ drive.mount

    start = truth(nodes[0]) @ place_map.node_poses.pose(nodes[0]).inverse()
    poses = ((start @ place_map.node_poses.pose(k), truth(k)) for k in nodes)
    return all(is_within(*pair, (0.15, 0.03)) for pair in poses)


@pytest.fixture(scope="module")
def earlier(first_day):
    survey = Survey(first_day[20:75])
    survey.map.calibration = "as first learnt"
    return survey


@pytest.fixture(scope="module")
def extended(earlier, first_day):
    """The second run drives over mapped ground, and then on beyond it."""
    survey = Survey(first_day[35:95], earlier)
    survey.map.calibration = "as learnt later"
    assert survey.map.components == [0]
    return survey


@pytest.fixture
def path(extended, tmp_path):
    with MapWriter(tmp_path / "site.db") as writer:
        writer.save(extended.map)
    return writer.path


def test_undo_puts_the_map_back_as_it_was(earlier, extended, path):
    before = path.read_bytes()
    assert localize("map", "undo", path) == 0
    undone = read_map(path)
    assert shape(undone) == shape(earlier.map)
    assert undone.node_poses.poses == pytest.approx(earlier.map.node_poses.poses, abs=1e-12)
    assert undone.node_poses.is_active.all()
    assert undone.calibration == "as first learnt"
    assert path.with_name("site.db.1").read_bytes() == before


def test_a_listed_join_can_be_dropped_with_all_that_rested_on_it(earlier, first_day, path, capsys):
    assert localize("map", "list", path) == 0
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "joins run 1" in line]
    assert localize("map", "drop", path, "--closure", line.split(":")[0].strip()) == 0
    parted, known = read_map(path), len(earlier.map)
    assert parted.components == [0, known]
    assert parted.node_poses.is_active.all()
    assert all(is_true_to_shape(parted, parted.nodes_of_run(run), first_day) for run in (0, 1))
    origin = parted.node_poses.pose(known) @ parted.nodes[known].mount.inverse()  # As calibrated.
    # Its height and tilt come from the floor.
    assert np.abs(origin.vector()[[0, 1, 5]]).max() < 1e-4
    assert origin.distance + origin.angle < 0.02


def test_the_first_run_can_be_dropped_and_the_second_stays(earlier, extended, first_day):
    rest = without_run(extended.map, 0)
    assert rest.nodes == extended.map.nodes[len(earlier.map) :]
    assert rest.components == [0]
    assert rest.node_poses.is_active.all()
    assert is_true_to_shape(rest, range(len(rest)), first_day)


def test_dropping_a_false_loop_closure_mends_the_map(earlier, first_day):
    bent = earlier.map.snapshot()
    false = Edge(
        2, len(bent) - 2, UncertainPose.isotropic(Pose.identity(), 0.01, 0.01), EdgeKind.LOOP
    )
    bent.edges.append(false)
    bent.node_poses = optimized(bent.node_poses, [*bent.edges, *[false] * 200])
    assert not is_true_to_shape(bent, range(len(bent)), first_day)
    withdraw_closures(bent, [false])
    assert shape(bent) == shape(earlier.map)
    assert is_true_to_shape(bent, range(len(bent)), first_day)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (("drop", "--closure", "1-2"), "has no loop closure 1-2"),
        (("drop", "--run", "2"), "has no run 2"),
        (("undo", "--run", "-1"), "has no run -1"),
        (("undo", "--run", "0"), "no node would be left"),
    ],
)
def test_an_impossible_edit_is_refused_and_changes_nothing(path, edit, cause, capsys):
    before = path.read_bytes()
    assert localize("map", edit[0], path, *edit[1:]) == 1
    assert cause in capsys.readouterr().err
    assert [each.read_bytes() for each in path.parent.iterdir()] == [before]


def test_a_join_that_later_views_contradict_is_withdrawn(earlier, first_day, upstairs, monkeypatch):
    """Another floor that is the same for some metres, and then is not."""
    monkeypatch.setattr(kidnapping, "_contradicts", lambda *_: False)
    alike = first_day.steps[25:52]
    later = [(view, replace(step, stamp=step.stamp + 1000)) for view, step in upstairs.steps[1:40]]
    survey = Survey(TrackedDrive([*alike, *later], first_day.truth, first_day.mount), earlier)
    known = len(earlier.map)
    (retraction,) = survey.server.retractions
    assert retraction.start < alike[-1][1].stamp < retraction.end
    assert survey.map.components == [0, known]
    assert survey.map.node_poses.is_active.all()
    assert np.abs(survey.map.node_poses.poses[:known] - earlier.map.node_poses.poses).max() < 0.01


def test_a_join_gives_way_to_a_likelier_one_that_contradicts_it(survey, first_day, monkeypatch):
    """The views' own verdict is switched off, so that only the two closures can decide."""
    monkeypatch.setattr(kidnapping, "_contradicts", lambda *_: False)
    monkeypatch.setattr(ClosureMonitor, "observe", lambda *_: None)
    steps = [*first_day.steps[25:52], *first_day.steps[75:130]]
    later = Survey(replace(first_day, steps=steps), survey)
    (closure,) = later.closures[len(survey.closures) :]
    assert len(later.server.retractions) == 1
    assert later.map.nodes[closure.second].stamp > first_day.steps[75][1].stamp
    assert not later.false_closures


def migrate(path):
    with MapWriter(path) as writer:
        writer.map.calibration = "new"
        writer.save()


def edit(path):
    (closure,) = read_map(path).closures
    drop_closure(path, f"{closure.first}-{closure.second}")


def state(path):
    place_map = read_map(path)
    return format_version(path), place_map.calibration, len(place_map.closures), len(place_map)


CHANGES = [(migrate, (2, "new", 1, 3)), (edit, (2, "", 0, 3))]
OLD = 1, "", 1, 3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(("change", "new"), CHANGES)
def test_a_kill_at_any_statement_leaves_the_old_map_or_the_new(old_map, change, new):
    def killed_at(number):
        statements, connect = count(), map_file._connect

        def count_or_die(_):
            if next(statements) == number:
                os.kill(os.getpid(), signal.SIGKILL)

        def traced(file, mode):
            database = connect(file, mode)
            database.execute("PRAGMA cache_size = 1")  # So that pages spill before the commit.
            database.set_trace_callback(count_or_die if mode == "rwc" else None)
            return database

        if not (child := os.fork()):
            try:
                map_file._connect = traced
                change(old_map)
            finally:
                os._exit(0)
        return os.WIFSIGNALED(os.waitpid(child, 0)[1])

    for number in count(0, 1 if change is migrate else 4):
        if not killed_at(number):
            break
        assert state(old_map) == OLD
    assert number > 10
    assert state(old_map) == new


@pytest.mark.parametrize(("change", "new"), CHANGES)
def test_a_disk_that_fills_at_any_point_leaves_the_old_map_or_the_new(old_map, change, new):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for size in count(0, 8192):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            change(old_map)
            break
        except LocalizationError:
            pass
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert state(old_map) == OLD
    assert size > 50_000
    assert state(old_map) == new
