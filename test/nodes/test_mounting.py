import itertools
import threading

from sensor_msgs.msg import Image, PointCloud2
from tf2_msgs.msg import TFMessage

from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_header, to_transform
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.nodes.runtime.worker import Worker
from localization_nodes.nodes.synchronization.frames import DEPTH, FrameMessages
from localization_nodes.nodes.synchronization.mounting import Mounter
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

    def now(self):
        return 0.0

    def every(self, *_, **__):
        pass


def test_a_busy_worker_gets_the_frames_that_have_their_optional_input(graph):
    gate, done, stage = threading.Event(), [], Stage(graph.node)
    worker = Worker(lambda job: gate.wait(30) and done.append(job.messages.stamp))
    mounter = Mounter(stage, worker, use_wheels=False)
    mounter.optional_input(PointCloud2, "points")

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


def test_no_pose_is_of_the_camera_while_a_latched_mount_is_on_its_way(graph):
    frames = []
    worker = Worker(lambda job: frames.append(job.mounting.frame))
    mounter = Mounter(Stage(graph.node), worker, use_wheels=False)
    static = graph.publisher(TFMessage, "/tf_static", latched=True)

    def add(*stamps):
        for stamp in stamps:
            mounter.add(FrameMessages({DEPTH: Image(header=to_header(stamp, "optical"))}))

    add(1.0, 2.0, 3.0)
    mount = to_transform(to_header(0.0, "base_link"), "optical", Pose.identity())
    static.publish(TFMessage(transforms=[mount]))
    graph.wait_for(lambda: add(4.0) or frames)
    worker.stop()
    assert set(frames) == {"base_link"}


def test_a_silent_publisher_of_static_transforms_is_not_awaited_for_ever(graph):
    frames, stamps = [], itertools.count()
    worker = Worker(lambda job: frames.append(job.mounting.frame))
    mounter = Mounter(Stage(graph.node), worker, use_wheels=False)
    graph.publisher(TFMessage, "/tf_static", latched=True)

    def add():
        mounter.add(FrameMessages({DEPTH: Image(header=to_header(next(stamps), "optical"))}))

    graph.wait_for(lambda: add() or frames)
    worker.stop()
    assert frames[0] == "optical"
