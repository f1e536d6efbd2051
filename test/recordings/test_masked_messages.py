"""The truth here is a rigid body moved with SciPy's rotations, and sensors bolted onto it."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.masks import mask, source

from localization_nodes.fusion.measurements import Gyro, Heading, LocalFix, MapPose, Tilt, Wheels
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.masked.messages import InputContext, MaskedReader
from localization_nodes.settings.robot_localization.filter import parse_filter

ON_ITS_SIDE = Pose.from_euler((0, -0.3, 0.52), math.pi / 2, 0, -math.pi / 2)
GRAVITY = np.array([0, 0, 9.80665])
ALL_OF_AN_IMU = "roll pitch yaw vroll vpitch vyaw ax ay az"


def reader(parameters, **frames):
    """`frames` has each frame's pose in whichever frame is asked for."""
    setup, _ = parse_filter(parameters, "")
    context = InputContext(setup, lambda _, frame, __: frames.get(frame))
    return MaskedReader(setup.inputs[0], context)


def vector(values):
    return Message(**dict(zip("xyzw", values, strict=False)))


def odometry(twist=(0,) * 6, position=(0, 0, 0), angles=(0, 0, 0), frame="odom", child="base_link"):
    turned = vector(Rotation.from_euler("xyz", angles).as_quat())
    spread = np.diag([1.0, 4, 9, 0.01, 0.04, 0.09]).ravel()
    moving = Message(linear=vector(twist[:3]), angular=vector(twist[3:]))
    return Message(
        header=Message(frame_id=frame),
        child_frame_id=child,
        pose=Message(
            pose=Message(position=vector(position), orientation=turned), covariance=spread
        ),
        twist=Message(twist=moving, covariance=spread),
    )


def imu(angles=(0, 0, 0), rates=(0, 0, 0), force=GRAVITY, mount=ON_ITS_SIDE):
    """The arguments are the base's."""
    sensor = Rotation.from_matrix(mount.rotation)
    spread = np.diag([0.01, 0.04, 0.09]).ravel()
    return Message(
        header=Message(frame_id="imu"),
        orientation=vector((Rotation.from_euler("xyz", angles) * sensor).as_quat()),
        angular_velocity=vector(sensor.inv().apply(rates)),
        linear_acceleration=vector(sensor.inv().apply(force)),
        orientation_covariance=spread,
        angular_velocity_covariance=spread,
        linear_acceleration_covariance=spread,
    )


def test_an_imu_on_its_side_gives_the_bases_values():
    parameters = source("imu0", "imu", ALL_OF_AN_IMU, remove_gravitational_acceleration=True)
    message = imu((0.1, -0.2, 2.0), (0.3, 0.4, 0.5), (1.0, 2.0, 9.0))
    heading, tilt, gyro = reader(parameters, imu=ON_ITS_SIDE).read(1.0, message)
    assert (tilt.roll, tilt.pitch, heading.yaw) == pytest.approx((0.1, -0.2, 2.0))
    assert (*gyro.tilt_rates, gyro.yaw_rate, *gyro.force) == pytest.approx((0.3, 0.4, 0.5, 1, 2, 9))
    assert heading.is_absolute and gyro.variance == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("mount", "channel"), [(ON_ITS_SIDE, "vpitch"), (Pose.from_euler((0, 0, 0), 0, 0.3, 1), "vyaw")]
)
def test_a_mask_is_in_the_sensors_axes_and_garbage_behind_it_is_never_read(mount, channel):
    message = imu(rates=(0, 0, 0.5), mount=mount)
    message.angular_velocity.x = message.orientation.w = message.linear_acceleration.z = math.nan
    (gyro,) = reader(source("imu0", "imu", channel), imu=mount).read(1.0, message)
    assert gyro.yaw_rate == pytest.approx(0.5) and gyro.force is None


@pytest.mark.parametrize("channels", ["vx vyaw", "x y", "x y yaw", "yaw", "vx vy vz z"])
@pytest.mark.parametrize("garbage", [math.nan, 1e30])
def test_odometry_is_the_same_whatever_its_masked_channels_hold(channels, garbage):
    def numbers(reading):
        if isinstance(reading, MapPose):
            return reading.pose.mean.vector().tolist()
        return [reading.yaw] if isinstance(reading, Heading) else [reading]

    def read(filler, angle):
        fillers = [filler] * 3 + [angle] * 3 + [filler] * 6
        values = np.where(mask(channels)[:12], np.arange(1, 13) / 10, fillers)
        message = odometry(values[6:], values[:3], values[3:6])
        found = reader(source("odom0", "odom", channels)).read(1.0, message)
        return [number for reading in found for number in numbers(reading)]

    assert read(0.0, 0.0) and read(garbage, 0.7) == pytest.approx(read(0.0, 0.0))


def test_gravity_is_put_back_if_the_driver_took_it_out_and_only_then():
    angles, felt = (0.2, 0.1, 1.0), np.array([1.0, 0.0, 0.0])
    with_gravity = felt + Rotation.from_euler("xyz", angles).inv().apply(GRAVITY)
    for force, is_noted in ((felt, False), (with_gravity, True)):
        read = reader(source("imu0", "imu", ALL_OF_AN_IMU), imu=ON_ITS_SIDE)
        assert read.read(1.0, imu(angles, force=force))[-1].force == pytest.approx(with_gravity)
        assert ("imu0_remove_gravitational_acceleration" in read.notes) == is_noted


def test_two_d_mode_leaves_the_plane_alone_and_unused_channels_are_noted():
    read = reader({**source("imu0", "imu", ALL_OF_AN_IMU), "two_d_mode": True}, imu=ON_ITS_SIDE)
    heading, gyro = read.read(1.0, imu((0.1, 0.1, 1.0), (0.1, 0.1, 0.5)))
    assert (type(heading), type(gyro), gyro.force) == (Heading, Gyro, None)
    assert list(read.notes) == ["imu0_config (ax, ay of the base)"]


def test_a_twist_of_an_offset_sensor_becomes_the_bases():
    camera = Pose.from_euler((0.5, 0.2, 0.0), 0, 0, math.pi / 2)
    at_camera = np.array([1.0, 0, 0]) + np.cross((0, 0, 0.4), camera.translation)
    message = odometry((*camera.rotation.T @ at_camera, 0, 0, 0.4), child="camera")
    parameters = source("odom0", "odom", "vx vy vyaw", twist_rejection_threshold=3.0)
    (wheels,) = reader(parameters, camera=camera).read(1.0, message)
    assert (wheels.speed, wheels.lateral_speed, wheels.yaw_rate) == pytest.approx((1, 0, 0.4))
    assert (wheels.speed_variance, wheels.gate) == pytest.approx((4.0, 3.0))


def on_a_circle(seconds):
    """At 1 m/s and 0.2 rad/s, in a frame of its own."""
    yaw = 1.0 + 0.2 * seconds
    place = 30 + 5 * math.sin(yaw), -8 - 5 * math.cos(yaw), 0
    return odometry(position=place, angles=(0, 0, yaw), frame="elsewhere")


def test_differential_poses_give_velocities_and_need_no_tf():
    read = reader(source("odom0", "odom", "x y yaw", differential=True))
    assert read.read(0.0, on_a_circle(0.0)) == []
    (wheels,) = read.read(0.5, on_a_circle(0.5))
    assert isinstance(wheels, Wheels) and wheels.delay == 0.25
    assert (wheels.speed, wheels.lateral_speed, wheels.yaw_rate) == pytest.approx(
        (1, 0, 0.2), abs=1e-3
    )


def test_relative_poses_start_at_the_origin_or_where_the_pose_was_set():
    read = reader(source("pose0", "pose", "x y yaw", relative=True))
    ahead = 5 * math.sin(0.4), 5 - 5 * math.cos(0.4), 0, 0, 0, 0.4
    for start in (Pose.identity(), Pose.from_euler((3, 4, 0), 0, 0, 1)):
        read.restart(start)
        poses = [read.read(t, on_a_circle(t))[0].pose.mean for t in (7.0, 9.0)]
        assert start.local(poses[0]) == pytest.approx(np.zeros(6), abs=1e-9)
        assert start.local(poses[1]) == pytest.approx(ahead)


def test_a_heading_gives_the_turn_rate_if_nothing_else_does():
    for others, rates in (({}, [pytest.approx(0.8)]), (source("odom0", "odom", "vyaw"), [])):
        read = reader(source("imu0", "imu", "yaw") | others, imu=ON_ITS_SIDE)
        read.read(1.0, imu((0, 0, 3.1)))
        assert [gyro.yaw_rate for gyro in read.read(1.1, imu((0, 0, 3.18)))[1:]] == rates


def test_a_relative_imu_starts_level_and_tells_no_absolute_heading():
    read = reader(source("imu0", "imu", "roll pitch yaw", relative=True), imu=ON_ITS_SIDE)
    heading, tilt = read.read(1.0, imu((0.1, 0.2, 2.0)))
    assert isinstance(tilt, Tilt) and (tilt.roll, tilt.pitch) == pytest.approx((0, 0), abs=1e-9)
    assert not heading.is_absolute


def test_a_pose_is_brought_into_the_world_frame_and_from_its_child_frame():
    parameters = source("odom0", "odom", "x y yaw", pose_use_child_frame=True)
    frames = {
        "hall": Pose.from_euler((10, 0, 0), 0, 0, math.pi / 2),
        "tag": Pose.from_euler((1, 0, 0), 0, 0, 0),
    }
    (seen,) = reader(parameters, **frames).read(
        1.0, odometry(position=(3, 0, 0), frame="hall", child="tag")
    )
    assert seen.pose.mean.vector() == pytest.approx((10, 2, 0, 0, 0, math.pi / 2))
    assert seen.pose.in_parent_axes().diagonal()[[0, 1, 5]] == pytest.approx((4, 1, 0.09))


def test_positions_from_navsat_are_fixes_and_odom_poses_in_the_map_are_motion():
    in_map = {"world_frame": "map"}
    message = odometry(position=(3, 4, 5), frame="map", child="")
    (fix,) = reader(in_map | source("odom1", "placed", "x y")).read(1.0, message)
    assert isinstance(fix, LocalFix) and (fix.east, fix.north, fix.up, *fix.sigma[:2]) == (
        3,
        4,
        None,
        1,
        2,
    )
    read = reader(in_map | source("odom0", "odom", "x y yaw"))
    found = [read.read(t, odometry(position=(t, 0, 0))) for t in (1.0, 2.0)]
    assert found[1][0].speed == 1.0 and "odom0_differential" in read.notes


def test_what_keeps_a_message_from_being_used_names_the_parameter():
    read = reader(source("imu0", "imu", "yaw"))
    assert read.read(1.0, imu()) == [] and "'imu' to 'base_link' (base_link_frame)" in read.problem
    read = reader(source("pose0", "pose", "x y"))
    assert read.read(1.0, odometry(frame="hall")) == [] and "(world_frame)" in read.problem
    read, message = reader(source("imu0", "imu", "yaw vpitch"), imu=ON_ITS_SIDE), imu()
    message.orientation_covariance = [-1.0] + [0.0] * 8
    assert len(read.read(1.0, message)) == 1 and "out of imu0_config" in read.problem
