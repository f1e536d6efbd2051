"""Poses and compressed depth to and from messages, which any node may need."""

import numpy as np

from localization_nodes.formats.rvl import decode_rvl, encode_rvl
from localization_nodes.geometry.pose import Pose
from localization_nodes.settings.schema import Settings


def warm_up(_: Settings) -> None:
    pose = Pose.from_quaternion(np.zeros(3), Pose.from_euler(np.zeros(3), 0, 0, 1).quaternion())
    Pose.from_vector(pose.vector())
    decode_rvl(encode_rvl(np.ones((2, 2), np.uint16)), 2, 2)
