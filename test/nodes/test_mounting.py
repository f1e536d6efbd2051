import threading

from sensor_msgs.msg import Image, PointCloud2

from localization_nodes.nodes.conversions import to_header
from localization_nodes.nodes.frames import DEPTH, FrameMessages
from localization_nodes.nodes.mounting import Mounter
from localization_nodes.nodes.parameters import Options
from localization_nodes.nodes.worker import Worker
from localization_nodes.settings.schema import Settings


class Stage:
    """The part of a `StageNode` that a `Mounter` uses, with every input expected."""

    settings, options, dropped = Settings(), Options(), 0

    def __init__(self, node):
        self._node, self.inputs = node, {}

    def __getattr__(self, name):
        return getattr(self._node, name)

    def input(self, _, topic, callback, **__):
        self.inputs[topic] = callback
        return self

    def is_expected(self):
        return True

    def every(self, *_, **__):
        pass


def test_a_busy_worker_gets_the_frames_that_have_their_companion(graph):
    gate, done, stage = threading.Event(), [], Stage(graph.node)
    worker = Worker(lambda job: gate.wait(30) and done.append(job.messages.stamp))
    mounter = Mounter(stage, worker, use_wheels=False)
    mounter.companion(PointCloud2, "points")

    def frames_then_points(*stamps):
        for stamp in stamps:
            mounter.add(FrameMessages({DEPTH: Image(header=to_header(stamp, "optical"))}))
        stage.inputs["points"](PointCloud2(header=to_header(stamps[-1], "optical")))

    frames_then_points(1.0)
    frames_then_points(1.125, 1.25)
    gate.set()
    graph.wait_for(lambda: not worker.is_busy)
    assert (done, stage.dropped) == ([1.0, 1.25], 1)

    frames_then_points(1.375, 1.5)
    graph.wait_for(lambda: not worker.is_busy)
    worker.stop()
    assert (done[2:], stage.dropped) == ([1.375, 1.5], 1)
