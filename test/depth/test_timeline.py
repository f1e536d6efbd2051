import numpy as np
import pytest

from localization_nodes.depth.timeline import Timeline, WheelHistory
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading


def test_items_may_come_out_of_order_and_only_the_newest_stay():
    timeline = Timeline(3)
    for stamp in (1.0, 1.4, 1.2, 1.2, 1.6):
        timeline.add(stamp, f"at {stamp}")
    assert len(timeline) == 3
    assert timeline.nearest(1.29, 0.1) == (1.2, "at 1.2")
    assert timeline.nearest(1.0, 0.1) is None


def test_a_restarted_clock_clears_the_past():
    timeline = Timeline(3)
    timeline.add(100.0, "old")
    timeline.add(1.0, "new")
    assert not timeline.has_reached(2.0)


def test_wheels_turn_the_short_way_and_are_never_extrapolated():
    wheels = WheelHistory()
    for stamp, yaw in ((1.0, 3.1), (1.1, -3.1), (9.0, 0.0)):
        wheels.add(stamp, WheelReading(stamp, Pose.from_euler((0, 0, 0), 0, 0, yaw)))
    assert wheels.at(1.05).pose.rotation[0, 0] == pytest.approx(-1)
    assert [wheels.at(stamp) for stamp in (0.9, 5.0, 9.1)] == [None] * 3


def test_wheels_between_readings_have_a_velocity_and_a_covariance():
    wheels = WheelHistory()
    for stamp in (1.0, 1.1, 1.2):
        pose = Pose.from_euler((0, 0.5 * stamp, 0), 0, 0, np.pi / 2)
        wheels.add(stamp, WheelReading(stamp, pose, stamp * np.eye(6)))
    assert wheels.at(1.13).velocity == pytest.approx([0.5, 0, 0, 0, 0, 0])
    assert wheels.at(1.13).covariance == pytest.approx(1.13 * np.eye(6))
    assert wheels.at(1.0).velocity is None
