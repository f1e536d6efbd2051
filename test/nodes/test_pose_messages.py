import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from support.twists import twist_of

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.nodes.messages import poses
from localization_nodes.recordings.messages import pose_of, stamp_of

HEADER = poses.to_header(12.5, "odom")
FACING_NORTH = Pose.from_euler((1, 2, 3), 0, 0, math.pi / 2)


@given(st.floats(1e8, 2e9))
def test_stamps_survive(stamp):
    assert stamp_of(Odometry(header=poses.to_header(stamp, ""))) == stamp


def test_a_stamp_just_short_of_a_second_is_valid():
    time = poses.to_time(1 - 1e-12)
    assert (time.sec, time.nanosec) == (1, 0)


def test_covariance_is_along_the_parents_axes():
    unsure_ahead = UncertainPose(FACING_NORTH, np.diag([9.0, 1, 2, 5, 3, 4]))
    message = poses.to_uncertain_pose(HEADER, unsure_ahead)
    assert message.pose.covariance[::7] == pytest.approx([1, 9, 2, 3, 5, 4])


def test_odometry_survives_the_wire():
    root = np.random.default_rng(0).normal(size=(6, 6))
    pose = UncertainPose(Pose.from_euler((1, 2, 3), 0.3, -0.2, 2.0), root @ root.T)
    sent = poses.to_odometry(HEADER, "base", pose, np.arange(6), np.eye(6, dtype=np.float32))
    message = deserialize_message(serialize_message(sent), Odometry)
    back = poses.uncertain_pose_of(message)
    assert back.mean.matrix() == pytest.approx(pose.mean.matrix())
    assert back.covariance == pytest.approx(pose.covariance)
    twist, covariance = twist_of(message)
    assert (twist.tolist(), covariance.tolist()) == (list(range(6)), np.eye(6).tolist())


def test_a_twist_left_out_is_marked_unknown():
    message = poses.to_odometry(HEADER, "base", UncertainPose.exact(FACING_NORTH))
    assert min(message.twist.covariance[::7]) >= 1e6


def test_transforms_keep_their_direction():
    message = poses.to_transform(HEADER, "base", FACING_NORTH)
    assert message.transform.rotation.z == pytest.approx(math.sqrt(0.5))
    assert pose_of(message).matrix() == pytest.approx(FACING_NORTH.matrix())


def test_nan_covariance_is_refused():
    message = Odometry()
    message.pose.covariance[0] = math.nan
    with pytest.raises(InputError, match="NaN"):
        poses.uncertain_pose_of(message)
