import pickle
import tempfile
import tracemalloc

import numpy as np
import pytest

from localization_nodes.errors import LocalizationError
from localization_nodes.fusion.measurements import Gyro, Wheels
from localization_nodes.fusion.track import Track
from localization_nodes.pipeline.playback import Playback
from localization_nodes.spool import SpooledList, SpooledRows, blocks_of


@pytest.mark.parametrize("count", [0, 1, 10, 11, 345])
def test_a_spooled_list_reads_like_a_list(count):
    plain = list(range(count))
    spooled = SpooledList(plain, block_size=10)
    assert (len(spooled), list(spooled), list(reversed(spooled))) == (count, plain, plain[::-1])
    assert spooled[5:110] == plain[5:110]
    assert [spooled[-index] for index in plain] == [plain[-index] for index in plain]
    assert pickle.loads(pickle.dumps(spooled)) == spooled == plain
    assert spooled != [*plain, 0]


def test_readings_are_played_in_memory_that_does_not_grow():
    peaks = []
    for count in (3000, 9000):
        tracemalloc.start()
        for _ in Playback(Wheels(0.01 * index, 0.1 * index) for index in range(count)):
            pass
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_playback_sorts_by_arrival_and_keeps_the_order_of_ties():
    stamps = np.random.default_rng(0).integers(0, 500, 2500).tolist()
    logged = [Wheels(stamp, index, arrival=stamp + 0.25) for index, stamp in enumerate(stamps)]
    unlogged = [Gyro(0.25 * index, 0.0) for index in range(2000)]
    played = list(Playback([*logged, Gyro(np.nan, 0.0), *unlogged]))
    expected = sorted([*logged, *unlogged], key=lambda reading: reading.stamp)
    assert played == [(reading, reading.stamp + 0.25) for reading in expected]


def test_a_track_on_disk_is_interpolated_scored_and_thinned_across_its_blocks():
    stamps, spooled = np.arange(30_000.0), SpooledRows(14)
    for part in blocks_of(stamps):
        rows = np.zeros((len(part), 14))
        rows[:, 0], rows[:, 1], rows[:, 4], rows[:, [7, 10]] = part, 2 * part, part % (2 * np.pi), 1
        spooled.extend(rows)
    track = Track(None, spooled.array())
    assert not track.rows.flags.writeable

    between = track.at(stamps[:-1] + 0.25)
    np.testing.assert_allclose(between.positions[:, 0], 2 * stamps[:-1] + 0.5)
    np.testing.assert_allclose(np.sin(between.yaws), np.sin(stamps[:-1] + 0.25), atol=1e-9)
    offsets = 3.0 * (stamps < 10_000)
    score = track.score(np.column_stack((stamps, 2 * stamps, offsets)))
    figures = score.rmse, score.mean, score.largest, score.inside_95, score.count
    assert figures == pytest.approx((3**0.5, 1.0, 3.0, 2 / 3, 30_000))
    assert track.thinned(1000).stamps.tolist() == [*range(0, 30_000, 30), 29_999]


def test_a_temporary_folder_without_room_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(LocalizationError, match="TMPDIR"):
        SpooledList(range(3), block_size=1)
