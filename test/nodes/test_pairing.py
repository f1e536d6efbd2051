import threading

from localization_nodes.depth.timeline import Timeline
from localization_nodes.nodes.runtime.worker import Worker
from localization_nodes.nodes.synchronization.queues import PATIENCE, Awaited, Join, SyncQueue


def test_a_whole_set_ends_those_before_it_even_when_time_restarts():
    join = Join(lambda parts: len(parts) == 2)
    given_up = sum(join.add(stamp, "depth", stamp)[1] for stamp in (*range(100, 200), 1, 2))
    assert join.add(1, "planes", "p") == ({"depth": 1, "planes": "p"}, 100 - given_up)
    assert given_up > 50
    assert join.add(2, "planes", "q") == ({"depth": 2, "planes": "q"}, 0)


class Waiting:
    def __init__(self, is_expected=True):
        self.time, self.wheels = 0.0, Timeline(100)
        awaited = Awaited(lambda: is_expected, self.wheels.has_reached)
        self._holding = SyncQueue(awaited, clock=lambda: self.time)

    def after(self, *stamps):
        for stamp in stamps:
            self._holding.add(stamp, None)
        return [stamp for stamp, _ in self._holding.release()]


def test_frames_wait_only_for_a_stream_that_is_expected():
    assert Waiting(is_expected=False).after(1.0) == [1.0]
    waiting = Waiting()
    assert waiting.after(1.0, 1.1, 1.2) == []
    waiting.wheels.add(1.15, None)
    assert waiting.after() == [1.0, 1.1]
    waiting.time += PATIENCE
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
