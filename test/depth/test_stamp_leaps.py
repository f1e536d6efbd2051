import numpy as np
import pytest

from localization_nodes.depth.stamp_leaps import PairedClocks

TIMES = 100 + np.arange(60) / 10
DURING = (TIMES >= 102) & (TIMES < 104)


def corrected(frames, wheels, arrivals=TIMES, backwards=True):
    clocks, jitter = PairedClocks(backwards), np.random.default_rng(0).uniform(0.02, 0.04, 60)
    events = [(t, 0, s) for t, s in zip(TIMES, wheels, strict=True)]
    arrivals = np.maximum.accumulate(arrivals + jitter)  # A topic keeps its order.
    events += [(t, 1, s) for t, s in zip(arrivals, frames, strict=True) if s == s]
    found = [[], []]
    for time, is_frame, stamp in sorted(events):
        found[is_frame].append((clocks.frame if is_frame else clocks.wheels)(stamp, time))
    return np.array(found[1]), np.array(found[0])


@pytest.mark.parametrize("leap", [4.3, 0.5, -1.0, 1e6])
def test_a_leap_of_either_stream_is_undone(leap):
    for stamps in ((TIMES + leap * DURING, TIMES), (TIMES, TIMES + leap * DURING)):
        np.testing.assert_allclose(corrected(*stamps), [TIMES, TIMES], rtol=0, atol=1e-6)


def test_a_gap_and_a_backlog_are_no_leaps():
    assert corrected(np.where(DURING, np.nan, TIMES), TIMES)[0].tolist() == TIMES[~DURING].tolist()
    late = np.where(DURING, 103.9 + (TIMES - 102) / 1000, TIMES)
    np.testing.assert_allclose(corrected(TIMES, TIMES, late)[0], TIMES, rtol=0, atol=1e-6)


def test_a_clock_that_is_set_for_both_streams_is_followed():
    both = TIMES + 50 * (TIMES >= 102)
    np.testing.assert_array_equal(np.array(corrected(both, both))[:, 22:], [both[22:]] * 2)


def test_live_a_bag_that_loops_is_left_alone():
    looped = 100 + (TIMES - 100) % 3
    np.testing.assert_array_equal(corrected(looped, looped, backwards=False), [looped] * 2)
