import numpy as np
import pytest

from localization_nodes.health.finding import duration
from localization_nodes.health.monitor import Monitor
from localization_nodes.health.stream import Arrival
from localization_nodes.health.synchrony import SyncCheck

NOW = 1.7e9


def findings(other=None, *, rate=10.0, pairing=None, speed=1.0, until=8.0, depth=None):
    """Of eight seconds of depth at 30 Hz and another stream; functions give stamps from times."""
    monitor, random = Monitor(), np.random.default_rng(0)
    monitor.frames = monitor.watch("depth")
    second = monitor.watch("other", pairing or SyncCheck.of_wheels(0.0))
    for stream, hertz, end, stamp in ((monitor.frames, 30, 8, depth), (second, rate, until, other)):
        for time in np.arange(0, end, 1 / hertz):
            arrival = time + random.uniform(0.005, 0.03)
            stream.note(Arrival(arrival / speed, NOW + arrival, NOW + (stamp or float)(time)))
    return {f.subject: f.detail for f in monitor.findings(8.0 / speed, ())}


@pytest.mark.parametrize("speed", [0.3, 1.0, 5.0])
@pytest.mark.parametrize("rate", [1.0, 10.0, 200.0])
def test_healthy_streams_pass_at_any_rate_and_speed_of_playing(rate, speed):
    assert findings(rate=rate, speed=speed) == {}
    assert findings(rate=rate, speed=speed, pairing=SyncCheck.of_colour(0.05)) == {}


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        (lambda t: t - 0.8, {"unsynchronized": "s behind those of depth"}),
        (lambda t: t - 3, {"stale": "3 s old", "unsynchronized": "3 s behind"}),
        (lambda t: t + 4, {"on another clock": "4 s ahead", "unsynchronized": "4 s ahead"}),
        (lambda t: t - NOW + 9, {"on another clock": "54 years", "unsynchronized": "one clock"}),
        (lambda t: 1.0, {"stale": "the same stamp", "unsynchronized": "behind"}),
        (lambda t: t - 3 * (t > 7.5), {"back in time": "looped"}),
    ],
)
def test_each_fault_of_timing_is_named_with_its_size(stamp, expected):
    found = findings(stamp)
    assert found.keys() == {f"other is {state}" for state in expected}
    for state, words in expected.items():
        assert words in found[f"other is {state}"]


def test_two_publishers_with_their_own_clocks():
    assert "other is on two clocks" in findings(lambda t: t - 100 * (round(10 * t) % 3 == 0))


def test_a_calibrated_offset_is_allowed_for():
    assert findings(lambda t: t - 0.8, pairing=SyncCheck.of_wheels(0.8)) == {}


def test_colour_between_the_depth_frames_cannot_be_paired():
    found = findings(lambda t: t + 0.015, pairing=SyncCheck.of_colour(0.01))
    assert "0.015 s from the nearest" in found["other is unsynchronized"]


def test_streams_that_share_a_foreign_clock_are_one_finding():
    found = findings(lambda t: t - 9e4, depth=lambda t: t - 9e4)
    assert list(found) == ["depth, other are on another clock"]


def test_simulated_time_without_a_clock():
    monitor = Monitor()
    stream = monitor.watch("depth")
    for time in range(5):
        stream.note(Arrival(time, 0.0, NOW + time))
    assert "nothing comes on /clock" in str(*monitor.findings(5.0, ()))


def test_silence_is_measured_against_the_usual_pace():
    assert "for 3 s" in findings(until=5.0)["other is silent"]
    assert findings(until=5.0, rate=1.0) == {}


def test_a_stream_that_never_began_is_missed_only_while_it_is_expected():
    monitor = Monitor()
    monitor.watch("colour")
    assert monitor.findings(0.0, ()) == monitor.findings(60.0, ()) == []
    assert monitor.findings(61.0, {"colour"}) == []
    assert [f.subject for f in monitor.findings(66.0, {"colour"})] == ["colour is silent"]


def test_durations_read_well():
    assert [duration(s) for s in (-0.0712, 99.6, 600, 3e5)] == [
        "0.071 s",
        "100 s",
        "10 min",
        "3.5 days",
    ]
