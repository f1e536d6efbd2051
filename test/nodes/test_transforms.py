import time

from tf2_msgs.msg import TFMessage

from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_header, to_transform
from localization_nodes.nodes.runtime.transforms import TransformReader


def link(stamp, parent, child, x):
    return to_transform(to_header(stamp, parent), child, Pose.from_euler((x, 0, 0), 0, 0, 0))


def test_transforms_outlive_a_looping_bag_and_a_rest(graph):
    reader = TransformReader(graph.node)
    graph.send_static(link(0.0, "base", "camera", 0.5))
    moving = graph.publisher(TFMessage, "/tf")

    def camera_x():
        pose = reader.lookup("odom", "camera")
        return pose and pose.translation[0]

    for stamp, x in ((1000.0, 7.0), (900.0, 2.0)):
        moving.publish(TFMessage(transforms=[link(stamp, "odom", "base", x)]))
        graph.wait_for(lambda x=x: camera_x() == x + 0.5)

    reader.subscribe_dynamic(False)
    graph.wait_for(lambda: not moving.get_subscription_count())
    assert camera_x() == 2.5
    reader.subscribe_dynamic(True)
    graph.wait_for(moving.get_subscription_count)


def test_a_flood_of_static_transforms_seldom_wakes_the_node_and_hides_no_other(graph, monkeypatch):
    """kinect2_bridge sends the same ones 200 times a second, with new stamps."""
    batches, take = [], TransformReader._on_static
    monkeypatch.setattr(
        TransformReader,
        "_on_static",
        lambda self, batch: batches.append(batch) or take(self, batch),
    )
    reader = TransformReader(graph.node)
    flood, other = (graph.publisher(TFMessage, "/tf_static", latched=True) for _ in range(2))
    start = time.monotonic()
    for index in range(200):
        flood.publish(TFMessage(transforms=[link(float(index), "top", "lens", 0.5)]))
        if index == 50:
            assert reader.awaits_static()
            other.publish(TFMessage(transforms=[link(0.0, "base", "top", 1.0)]))
        graph.spin_once(0.002)
    flood.publish(TFMessage(transforms=[link(0.0, "top", "lens", 0.75)]))
    graph.wait_for(lambda: (pose := reader.lookup("base", "lens")) and pose.translation[0] == 1.75)
    assert sum(map(len, batches)) == 202
    assert len(batches) <= 5 + (time.monotonic() - start) / 0.2
