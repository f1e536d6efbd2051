import numpy as np
import pytest

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.constant_velocity import ConstantVelocity
from localization_nodes.motion.wheel_prior import WheelPrior
from localization_nodes.settings.registration import WheelSettings


def reading(x, yaw=0.0, covariance=None):
    return WheelReading(x, Pose.from_euler((x, 0, 0), 0, 0, yaw), covariance)


def deviations(before, after):
    return np.sqrt(np.diag(WheelPrior(WheelSettings()).motion(before, after).covariance))


def test_half_a_metre_has_the_published_noise():
    found = deviations(reading(0), reading(0.5))
    assert found[0] == pytest.approx(0.022, rel=0.02)
    assert found[5] == pytest.approx(np.sqrt(0.5 * 6.09e-4), rel=0.02)


def test_floor_noise_matches_a_sampled_tripod():
    contacts = np.array([[0, 0.175, 1], [0, -0.175, 1], [-0.185, 0, 1]])
    heights = np.random.default_rng(0).normal(0, 0.005, (3, 20000))
    pitch, roll, height = np.linalg.solve(contacts, heights).std(axis=1) * np.sqrt(2)
    np.testing.assert_allclose(
        deviations(reading(0), reading(2.0))[2:5], [height, roll, pitch], rtol=0.1
    )


@pytest.mark.parametrize("value", [0.0, 1e-9, 1e6, np.nan])
def test_a_constant_driver_covariance_means_unknown(value):
    sent = np.full((6, 6), value)
    found = deviations(reading(0, 0, sent), reading(0.5, 0, sent))
    np.testing.assert_allclose(found, deviations(reading(0), reading(0.5)))


def test_the_scale_is_learnt_and_slips_are_not():
    prior = WheelPrior(WheelSettings())
    for k in range(200):
        seen = 0.0 if k % 10 == 0 else 0.19
        prior.learn(
            reading(0.2 * k), reading(0.2 * k + 0.2), Pose.from_euler((seen, 0, 0), 0, 0, 0)
        )
    assert prior.scale == pytest.approx(0.95, abs=0.003)


def test_motion_continues_but_not_through_a_long_gap():
    model = ConstantVelocity()
    model.learn(UncertainPose.exact(Pose.from_euler((0, 0, 0.05), 0, 0, 0)), 0.1)
    assert model.motion(0.1).mean.translation[2] == pytest.approx(0.05, rel=0.01)
    assert model.motion(60.0).mean.distance < 1e-6
    assert model.motion(60.0).covariance[2, 2] > 1.0
