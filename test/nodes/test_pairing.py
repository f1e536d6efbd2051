import threading

import pytest
from builtin_interfaces.msg import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from localization_nodes.depth.timeline import Timeline
from localization_nodes.errors import InputError
from localization_nodes.nodes.runtime.worker import Worker
from localization_nodes.nodes.synchronization.exact_time import ExactTimeJoin
from localization_nodes.nodes.synchronization.queues import MAX_WAIT_SECONDS, Awaited, SyncQueue


def add(join, topic, stamp):
    return join.add(topic, PointCloud2(header=Header(stamp=Time(sec=stamp))))


def test_a_whole_set_ends_those_before_it_even_when_time_restarts():
    join = ExactTimeJoin(["depth", "planes"])
    given_up = sum(add(join, "depth", stamp)[1] for stamp in range(100, 200))
    assert given_up > 50
    parts, count = add(join, "planes", 197)
    assert [part.header.stamp.sec for part in parts.values()] == [197, 197]
    assert given_up + count == 97
    assert [add(join, "depth", stamp) for stamp in (1, 2)] == [(None, 2), (None, 0)]
    for stamp in (1, 2):
        parts, count = add(join, "planes", stamp)
        assert (parts["depth"].header.stamp.sec, count) == (stamp, 0)


def test_a_negative_stamp_does_not_block_the_join():
    join = ExactTimeJoin(["depth"])
    with pytest.raises(InputError, match="negative"):
        add(join, "depth", -1)
    assert add(join, "depth", 1)[0]


def test_frames_wait_for_what_is_required_and_the_oldest_are_counted_as_dropped():
    time, mounts = [0.0], []
    required = Awaited(lambda: True, lambda _: bool(mounts), is_required=True)
    queue = SyncQueue(required, clock=lambda: time[0])
    for stamp in range(50):
        queue.add(stamp, None)
        time[0] += 1
        assert not queue.release()
    mounts.append("mount")
    assert queue.dropped > 0
    assert [stamp for stamp, _ in queue.release()] == list(range(queue.dropped, 50))


class Waiting:
    def __init__(self, is_expected=True):
        self.time, self.wheels = 0.0, Timeline(100)
        awaited = Awaited(lambda: is_expected, self.wheels.has_reached)
        self._queue = SyncQueue(awaited, clock=lambda: self.time)

    def after(self, *stamps):
        for stamp in stamps:
            self._queue.add(stamp, None)
        return [stamp for stamp, _ in self._queue.release()]


def test_frames_wait_only_for_a_stream_that_is_expected():
    assert Waiting(is_expected=False).after(1.0) == [1.0]
    waiting = Waiting()
    assert waiting.after(1.0, 1.1, 1.2) == []
    waiting.wheels.add(1.15, None)
    assert waiting.after() == [1.0, 1.1]
    waiting.time += MAX_WAIT_SECONDS
    assert waiting.after() == [1.2]


def test_a_stream_that_stops_delays_frames_once_and_may_return():
    waiting = Waiting()
    waiting.wheels.add(1.0, None)
    assert waiting.after(2.0, 2.3) == []
    assert waiting.after(2.6) == [2.0, 2.3, 2.6]
    assert waiting.after(2.7) == [2.7]
    waiting.wheels.add(2.75, None)
    assert waiting.after(2.8) == []


def test_jobs_submitted_together_are_kept_until_newer_ones_come():
    gate, last, done = threading.Event(), threading.Event(), []

    def work(job):
        gate.wait(30)
        done.append(job)
        if job == 5:
            last.set()

    worker = Worker(work)
    for jobs in ((1, 2, 3), (4, 5), ()):
        worker.submit(*jobs)
    gate.set()
    last.wait(30)
    worker.stop()
    assert (done, worker.done, worker.dropped) == ([1, 4, 5], 3, 2)
