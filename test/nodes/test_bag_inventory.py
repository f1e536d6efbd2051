import numpy as np
import pytest
from support import bags

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.nodes.playback.bag_inventory import bag_inventory
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.settings.parsing import parse_settings

MAKE, START = bags.Messages(), bags.START
WHEELS = "/odom", START, MAKE.odometry(START, Pose.identity())


def inventory_of(folder, *records, **settings):
    return bag_inventory(MAKE.write(folder / "bag", records), parse_settings(settings), Options())


def test_a_camera_in_the_hand_gets_no_recorded_transform(tmp_path):
    link = "/tf", START, MAKE.transforms(START, ("mocap", bags.OPTICAL, BODY_FROM_OPTICAL))
    inventory = inventory_of(tmp_path, link, *MAKE.depth_stream())
    assert (inventory.has_camera, inventory.has_base, inventory.transform_topics) == (
        True,
        False,
        [],
    )


def test_but_it_keeps_the_offset_between_its_two_lenses(tmp_path):
    beside = Pose.from_euler((0.05, 0, 0), 0, 0, 0)
    links = MAKE.transforms(0, ("body", bags.OPTICAL, Pose.identity()), ("body", "rgb", beside))
    colour = MAKE.image(START, np.zeros((24, 32, 3), np.uint8), "rgb8", "rgb")
    records = [
        (bags.COLOUR, START, colour),
        (bags.COLOUR_INFO, START, MAKE.info(START, frame="rgb")),
    ]
    inventory = inventory_of(tmp_path, ("/tf_static", START, links), *records, *MAKE.depth_stream())
    ((parent, child, pose),) = inventory.links
    assert (parent, child, pose.translation[0]) == ("rgb", bags.OPTICAL, pytest.approx(-0.05))


def test_what_the_recorded_tree_lacks_is_supplied(tmp_path):
    mount = {"camera_mount": [0, 0, 1, 0, 0, 0]}
    inventory = inventory_of(tmp_path, WHEELS, *MAKE.depth_stream(), recording=mount)
    assert [link[:2] for link in inventory.links] == [("base_link", bags.OPTICAL)]
    assert inventory.fusion["publish_odom_tf"]
    assert "base_link" in inventory.own_frames


def test_without_a_camera_recorded_vision_is_an_input(tmp_path):
    inventory = inventory_of(
        tmp_path, WHEELS, ("/vo", START, MAKE.odometry(START, Pose.identity(), "v"))
    )
    assert not inventory.has_camera
    assert (inventory.fusion["wheel_topics"], inventory.fusion["vision_topics"]) == (
        ["odom"],
        ["vo"],
    )


def test_a_bag_without_sensors_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no depth, GNSS or odometry.*/camera_info"):
        inventory_of(tmp_path, ("/camera_info", START, MAKE.info(START)))
