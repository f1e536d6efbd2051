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

    reader.follow_moving(False)
    graph.wait_for(lambda: not moving.get_subscription_count())
    assert camera_x() == 2.5
    reader.follow_moving(True)
    graph.wait_for(moving.get_subscription_count)
