import hashlib
import resource
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.formats.map_file import MapWriter, format_version, read_map
from localization_nodes.mapping.graph.elements import EdgeKind
from localization_nodes.mapping.place_recognition.relocalization import relocalize
from localization_nodes.self_calibration.result import parameters_in


def contents(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in folder.iterdir()}


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def grow(place_map, count):
    for _ in range(count):
        place_map.add_node(place_map.nodes[0], place_map.node_poses.pose(0), 0)


def test_a_version_1_map_opens_whole(old_map):
    place_map = read_map(old_map)
    assert (len(place_map), place_map.components) == (3, [0])
    assert {edge.kind for edge in place_map.edges} == set(EdgeKind)
    assert [len(place_map.view(k).features) > 0 for k in range(3)] == [True, True, False]
    for k, node in enumerate(place_map.nodes):
        # The simulated camera was 1.21 m above the floor, on which the map's origin lies.
        pose, view = place_map.node_poses.pose(k), place_map.view(k)
        assert node.mount.translation == pytest.approx((0.12, 0.013, 1.21))
        floor = (view.segments.normals @ pose.rotation[2]).argmax()
        assert view.segments.distances[floor] == pytest.approx(1.21, abs=0.03)
        points = view.surface[view.labels.ravel() == floor + 1, :3]
        assert np.median(np.abs(pose.apply(points)[:, 2])) < 0.02
        found = relocalize(place_map, view).hypotheses[0].pose.mean
        assert (found.inverse() @ pose).distance < 0.02


def test_a_saved_map_is_read_back_and_can_be_extended(old_map, tmp_path):
    original, path = read_map(old_map), tmp_path / "new" / "map.db"
    with MapWriter(path) as writer:
        writer.save(original)
    with MapWriter(path) as writer:
        grow(writer.map, 2)
        writer.save()
    again = read_map(path)
    assert len(again) == 5
    assert [node.packed for node in again.nodes[:3]] == [node.packed for node in original.nodes]
    assert again.node_poses.poses[:3] == pytest.approx(original.node_poses.poses, abs=1e-12)
    for read, written in zip(again.edges, original.edges, strict=True):
        assert (read.first, read.second, read.kind) == (written.first, written.second, written.kind)
        assert np.array_equal(read.pose.covariance, written.pose.covariance)
    assert [each.name for each in path.parent.iterdir()] == ["map.db"]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("PRAGMA user_version = 3", "version 3"),
        ("PRAGMA application_id = 7", "not a map"),
        ("DROP TABLE edges", "no table edges"),
        ("DELETE FROM nodes WHERE id = 1", "nodes are missing"),
        ("DELETE FROM poses WHERE node = 2", "poses do not fit"),
        ("UPDATE poses SET component = 9", "poses do not fit"),
        ("UPDATE poses SET pose = zeroblob(56)", "quaternion"),
        ("UPDATE nodes SET stamp = 'noon'", "time"),
        ("UPDATE nodes SET view = substr(view, 1, 5000)", "checksum"),
        ("UPDATE nodes SET view = 'text'", "not a packed view"),
        ("UPDATE nodes SET view = zeroblob(3000000)", "not a packed view"),
        ("UPDATE edges SET second = 3", "two nodes"),
        ("UPDATE edges SET kind = 'guess'", "kind"),
        ("UPDATE edges SET covariance = zeroblob(168)", "covariance"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_left_alone(old_map, script, cause):
    execute(old_map, script)
    before = contents(old_map.parent)
    for opening in (read_map, MapWriter):
        with pytest.raises(InputError, match=f"{old_map.name}: .*{cause}"):
            opening(old_map)
    assert contents(old_map.parent) == before


@pytest.mark.parametrize("content", [b"", b"my notes", b"SQLite format 3\0"])
def test_mapping_does_not_overwrite_another_file(tmp_path, content):
    (tmp_path / "notes").write_bytes(content)
    with pytest.raises(InputError, match="notes: is not a map"):
        MapWriter(tmp_path / "notes")
    assert (tmp_path / "notes").read_bytes() == content


def test_random_damage_gives_a_map_or_a_refusal(old_map):
    whole, random, refusals = old_map.read_bytes(), np.random.default_rng(0), []
    for trial in range(150):
        damaged = np.frombuffer(whole, np.uint8).copy()
        # Most of the file is views, so half of the damage goes to the pages of the tables.
        places = random.integers(5 * 4096 if trial % 2 else len(whole), size=random.integers(1, 40))
        damaged[places] = random.integers(256, size=len(places))
        old_map.write_bytes(
            damaged[: None if trial % 10 else random.integers(len(whole))].tobytes()
        )
        try:
            read_map(old_map).update_index()
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 75
    assert all(text.startswith(f"{old_map}: ") for text in refusals)


def test_a_second_writer_is_refused_but_a_reader_is_not(old_map):
    alias = old_map.with_name("alias.db")
    alias.symlink_to(old_map)
    with MapWriter(old_map):
        for path in (old_map, alias):
            with pytest.raises(InputError, match=f"{path.name}: the map is in use"):
                MapWriter(path)
        assert len(read_map(old_map)) == 3
    MapWriter(old_map).close()


def test_starting_afresh_keeps_the_old_map(old_map):
    with MapWriter(old_map) as writer:
        backup = writer.start_afresh()
        assert not len(writer.map)
    assert len(read_map(backup)) == 3


# Enough nodes for SQLite to spill into the file before the commit that never comes.
_KILLED_WRITER = """
import os, signal, sys
from pathlib import Path
from localization_nodes.formats import map_file

def write_and_die(*arguments, write=map_file.write_tables):
    write(*arguments)
    os.kill(os.getpid(), signal.SIGKILL)

writer = map_file.MapWriter(Path(sys.argv[1]))
for _ in range(200):
    writer.map.add_node(writer.map.nodes[0], writer.map.node_poses.pose(0), 0)
map_file.write_tables = write_and_die
writer.save()
"""


def test_a_kill_while_saving_leaves_the_last_committed_map(old_map):
    size = old_map.stat().st_size
    done = subprocess.run([sys.executable, "-c", _KILLED_WRITER, old_map], check=False)
    assert done.returncode == -signal.SIGKILL
    assert old_map.stat().st_size > size
    before = contents(old_map.parent)
    assert len(read_map(old_map)) == 3
    assert contents(old_map.parent) == before
    with MapWriter(old_map) as writer:
        grow(writer.map, 1)
        writer.save()
    assert len(read_map(old_map)) == 4


def test_a_full_disk_leaves_the_last_committed_map_and_loses_nothing(old_map):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with MapWriter(old_map) as writer:
        grow(writer.map, 10)
        resource.setrlimit(resource.RLIMIT_FSIZE, (old_map.stat().st_size + 20_000, limits[1]))
        try:
            with pytest.raises(LocalizationError, match=f"{old_map.name}: cannot be written"):
                writer.save()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert len(read_map(old_map)) == 3
        writer.save()
    assert len(read_map(old_map)) == 13


def test_a_version_1_map_is_migrated_whole_and_only_when_it_changes(old_map):
    before, original = old_map.read_bytes(), read_map(old_map)
    with MapWriter(old_map) as writer:
        writer.save()
        assert old_map.read_bytes() == before
        writer.map.calibration = "learnt"
        writer.save()
    again = read_map(old_map)
    assert (format_version(old_map), again.calibration) == (2, "learnt")
    assert [node.packed for node in again.nodes] == [node.packed for node in original.nodes]
    assert [edge.ends for edge in again.edges] == [edge.ends for edge in original.edges]
    assert again.node_poses.poses == pytest.approx(original.node_poses.poses, abs=1e-12)


def test_changed_views_and_edges_are_saved(old_map):
    with MapWriter(old_map) as writer:
        writer.map.replace_view(0, writer.map.view(2))
        writer.map.edges = writer.map.edges[:0:-1]
        writer.save()
    again = read_map(old_map)
    assert np.array_equal(again.view(0).labels, again.view(2).labels)
    assert [edge.ends for edge in again.edges] == [edge.ends for edge in writer.map.edges]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("DROP TABLE runs", "no table runs"),
        ("UPDATE runs SET first_node = 2", "runs do not fit"),
        ("UPDATE runs SET poses_before = zeroblob(8)", "finite numbers"),
        ("UPDATE poses SET successor = 7", "successor is not a node"),
        ("UPDATE poses SET successor = 0", "all nodes of a component"),
        ("UPDATE nodes SET thumbnail = 'text'", "colour image"),
        ("UPDATE edges SET log_odds = 'high'", "log odds"),
        ("DELETE FROM properties", "calibration"),
    ],
)
def test_a_wrong_version_2_file_is_refused_by_name(old_map, script, cause):
    with MapWriter(old_map) as writer:
        writer.map.calibration = "learnt"
        writer.save()
    execute(old_map, script)
    with pytest.raises(InputError, match=f"{old_map.name}: .*{cause}"):
        read_map(old_map)


def test_a_version_2_map_opens_whole():
    """Two runs over one simulated stretch. The file must never change."""
    place_map = read_map(Path(__file__).with_name("version_2.db"))
    assert [run.first_node for run in place_map.runs] == [0, 2]
    assert place_map.runs[1].poses_before == pytest.approx(place_map.node_poses.poses[:2], abs=0.02)
    assert place_map.node_poses.successors.tolist() == [-1, -1, 1]
    (closure,) = place_map.closures
    assert (closure.ends, round(closure.log_odds, 1)) == ((0, 2), 9.6)
    assert all(place_map.view(k).colour.shape == (120, 160, 3) for k in range(3))
    assert not parameters_in(place_map.calibration).any()
    found = relocalize(place_map, place_map.view(2)).hypotheses[0].pose.mean
    assert (found.inverse() @ place_map.node_poses.pose(2)).distance < 0.02
