"""Every kind of bag file: whole, split, without definitions, and cut off."""

import shutil
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from support.bags import CAMERA, DEPTH, INFO, START, Messages, millimetres

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.recording import RecordingSettings

FORMS = [
    *(("MCAP", packing) for packing in (None, "FILE", "MESSAGE", "STORAGE")),
    *(("SQLITE3", packing) for packing in (None, "FILE", "MESSAGE")),
    *(("ROS1", packing) for packing in (None, "BZ2", "LZ4")),
]


def write(folder, storage, packing=None, count=3, first=0, name="bag", **how):
    make = Messages(storage == "ROS1")
    path = folder / (f"{name}.bag" if make.is_ros1 else name)
    return make.write(path, make.depth_stream(count, first), storage, packing, **how)


def data_file(path):
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


def read(path):
    with open_recording(path, RecordingSettings()) as recording:
        return list(recording.captures())


def assert_is_the_stream(captures, count):
    assert [c.stamp for c in captures] == pytest.approx(START + np.arange(count) / 10, abs=1e-6)
    for index, capture in enumerate(captures):
        np.testing.assert_allclose(capture.depth, millimetres(index) / 1000, rtol=1e-6)
        assert capture.camera == CAMERA


@pytest.mark.parametrize(("storage", "packing"), FORMS)
def test_a_bag_or_its_bare_file(tmp_path, caplog, storage, packing):
    path = write(tmp_path, storage, packing)
    assert_is_the_stream(read(path), 3)
    assert_is_the_stream(read(data_file(path)), 3)
    assert not caplog.text


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_jazzys_metadata(tmp_path, caplog, storage):
    assert_is_the_stream(read(write(tmp_path, storage, version=9)), 3)
    assert not caplog.text


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_split_files_are_read_in_numeric_order(tmp_path, storage):
    whole = tmp_path / "whole"
    whole.mkdir()
    for place, number in enumerate((1, 2, 10)):
        part = data_file(write(tmp_path, storage, count=2, first=2 * place, name=f"p{number}"))
        part.rename(whole / f"run_{number}{part.suffix}")
    assert_is_the_stream(read(whole), 6)


def test_a_missing_part_is_named(tmp_path, caplog):
    path = write(tmp_path, "MCAP")
    about = path / "metadata.yaml"
    about.write_text(about.read_text().replace("- bag.mcap", "- bag.mcap\n  - bag_1.mcap"))
    assert_is_the_stream(read(path), 3)
    assert "truncated: it lacks bag_1.mcap" in caplog.text


def test_sqlite_without_definitions_as_humble_writes_it(tmp_path):
    path = write(tmp_path, "SQLITE3")
    with closing(sqlite3.connect(data_file(path))) as database:
        database.execute("DROP TABLE message_definitions")
    assert_is_the_stream(read(path), 3)


def test_mcap_without_usable_definitions(tmp_path):
    file = data_file(write(tmp_path, "MCAP"))
    content = file.read_bytes()
    assert b"uint32 height" in content
    file.write_bytes(content.replace(b"uint32 height", b"?" * 13))
    assert_is_the_stream(read(file), 3)


def test_the_log_of_a_killed_sqlite_recorder_is_read(tmp_path):
    file, make = data_file(write(tmp_path, "SQLITE3", count=2)), Messages()
    last = make.serialized(make.image(START + 0.2, millimetres(2)))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        (key,) = database.execute("SELECT id FROM topics WHERE name = ?", [DEPTH]).fetchone()
        row = key, int((START + 0.2) * 1e9), last
        database.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)", row)
        database.commit()
        killed = shutil.copytree(file.parent, tmp_path / "killed")
    assert_is_the_stream(read(killed), 3)


@pytest.mark.parametrize(("storage", "packing"), FORMS)
def test_a_cut_off_bag_gives_its_start_and_says_so(tmp_path, caplog, storage, packing):
    path = write(tmp_path, storage, packing, count=400 if packing else 60)
    file = data_file(path)
    file.write_bytes(file.read_bytes()[: int(0.8 * file.stat().st_size)])
    captures = read(path)
    assert len(captures) >= 30
    assert_is_the_stream(captures, len(captures))
    assert "truncated" in caplog.text


def test_sqlite_cut_inside_a_page_gives_no_half_image(tmp_path):
    make, pixels = Messages(), np.full((60, 80), 2000, np.uint16)
    frames = [(DEPTH, START + i, make.image(START + i, pixels)) for i in range(12)]
    records = [(INFO, START, make.info(START)), *frames]
    file = data_file(make.write(tmp_path / "bag", records, "SQLITE3"))
    whole = file.read_bytes()
    for missing in range(1000, 30_000, 2048):
        file.write_bytes(whole[:-missing])
        assert {capture.depth.min() for capture in read(file)} == {2}


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_damage_anywhere_is_survived_or_explained(tmp_path, storage):
    file, random = data_file(write(tmp_path, storage)), np.random.default_rng(1)
    whole, outcomes = file.read_bytes(), set()
    for attempt, place in enumerate(random.integers(len(whole), size=40)):
        rest = random.bytes(8) + whole[place + 8 :] if attempt % 2 else b""
        file.write_bytes(whole[:place] + rest)
        try:
            outcomes.add(len(read(file)))
        except InputError as error:
            assert file.name in str(error)
    assert 3 in outcomes


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_a_bag_without_messages_is_called_empty(tmp_path, storage):
    with pytest.raises(InputError, match="the recording is empty"):
        read(write(tmp_path, storage, count=0))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"hello" * 9, "not a bag"), (b"\x89MCAP0\r\n\x01", "truncated")],
)
def test_files_that_hold_no_bag(tmp_path, content, cause):
    (tmp_path / "run.mcap").write_bytes(content)
    with pytest.raises(InputError, match=f"run.mcap: .*{cause}"):
        read(tmp_path / "run.mcap")


def test_paths_that_hold_no_recording(tmp_path):
    with pytest.raises(InputError, match="empty, or not a recording"):
        read(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_memory_does_not_grow_with_the_recording(tmp_path, storage):
    """Here the wheels stop at once, so that every frame would like to wait for them."""
    make, pixels = Messages(storage == "ROS1"), np.full((120, 160), 2000, np.uint16)
    still = make.odometry(START, Pose.identity())
    frames = [(DEPTH, START + i, make.image(START + i, pixels)) for i in range(600)]
    records = [(INFO, START, make.info(START)), ("/odom", START, still), *frames]
    path = make.write(tmp_path / ("long.bag" if make.is_ros1 else "long"), records, storage)
    with open_recording(path, RecordingSettings()) as recording:
        tracemalloc.start()
        count = sum(1 for _ in recording.captures())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert count == 600
    assert peak < 0.35 * 600 * pixels.nbytes
