"""Set-up mistakes on a simulated drive: mended, or else within the covariance, and always named."""

from dataclasses import replace

import numpy as np
import pytest
from support.mistakes import RIG, captures_of, corner_drive, localize, mount, with_body, with_wheels

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.health.hand_eye import Stride
from localization_nodes.health.mount_check import MountCheck
from localization_nodes.health.rig_monitor import RigMonitor
from localization_nodes.motion.estimate import Tracking
from localization_nodes.motion.prediction import MotionPrior
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.simulator.flaws import RigFlaws
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

WRONG_MOUNT, AT_ODDS = (
    "the camera's mount is wrong",
    "the wheel odometry is at odds with the camera",
)


@pytest.fixture(scope="module")
def steps():
    return corner_drive()[1]


@pytest.fixture(scope="module")
def captures(steps):
    return captures_of(steps)


def test_a_sound_rig_and_one_with_ordinary_flaws_give_no_finding(captures, steps):
    outcome = localize(captures, steps)
    assert outcome.findings == {} and outcome.errors.max() < 0.05
    flawed = corner_drive(2, RIG.but(flaws=RigFlaws.random(2)))[1]
    assert localize(captures_of(flawed), flawed, live=True).findings == {}


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (RIG.mount @ BODY_FROM_OPTICAL.inverse(), "lacks its rotation"),
        (mount(yaw=180), "faces the other way"),
        (mount(pitch=30), "10 degrees"),
        (RIG.mount.inverse(), "96 degrees"),
    ],
)
def test_a_wrong_mount_is_mended_from_the_first_frame(captures, steps, stated, words):
    outcome = localize(captures, steps, stated)
    assert list(outcome.findings) == [WRONG_MOUNT]
    assert words in outcome.findings[WRONG_MOUNT]
    assert outcome.errors.max() < 0.15
    error = outcome.results[-1].estimate.mount.inverse() @ RIG.mount
    assert error.distance < 0.1 and error.angle < 0.03


def test_live_a_wrong_mount_is_mended_within_two_metres(captures, steps):
    outcome = localize(captures, steps, mount(roll=180), live=True)
    assert "upside down" in outcome.findings[WRONG_MOUNT]
    assert outcome.errors[:12].max() > 0.3 and outcome.errors[12:].max() < 0.1
    assert (outcome.errors[1:] < 3 * outcome.deviations[1:]).all(), "until then it is not sure"
    first = outcome.results[1].estimate.motion
    assert first.mahalanobis_squared(steps[0].truth.inverse() @ steps[1].truth) < 12.6


def test_a_camera_that_is_knocked_keeps_the_path_before_it(captures, steps):
    knocked = RIG.mount.inverse() @ mount(yaw=30)
    turn = RIG.mount @ knocked @ RIG.mount.inverse()
    changed = captures[:26] + [
        replace(capture, depth=corner_drive()[0].render(step.truth @ turn, capture.stamp).depth)
        for capture, step in zip(captures[26:], steps[26:], strict=True)
    ]
    outcome = localize(changed, steps, live=True)
    assert WRONG_MOUNT in outcome.findings and outcome.errors[-1] < 0.1


def test_a_mount_in_centimetres_is_refused(captures, steps):
    with pytest.raises(InputError, match="mount is 122 m from the base"):
        localize(captures, steps, mount(12, 1.3, 121))


@pytest.mark.parametrize(
    "change",
    [
        lambda _, x, y, yaw: (x, -y, -yaw),
        lambda index, x, y, yaw: (x, y, yaw) if index < 10 else (0, 0, 0),
    ],
    ids=["turns reversed", "encoders die"],
)
def test_wrong_wheels_are_left_out(captures, steps, change):
    outcome = localize(with_wheels(captures, change), steps)
    assert list(outcome.findings) == [AT_ODDS]
    assert outcome.errors[-1] < 0.1 and not outcome.results[-1].estimate.used_wheels


def test_a_wrong_focal_length_widens_the_covariance_and_is_no_wrong_mount(captures, steps):
    lens = replace(RIG.camera, fx=2 * RIG.camera.fx, fy=2 * RIG.camera.fy)
    outcome = localize([replace(each, camera=lens) for each in captures], steps)
    (finding,) = outcome.results[-1].findings
    assert finding.subject == AT_ODDS and "camera info" in finding.detail
    assert 0.2 < outcome.errors[-1] < 2 * outcome.deviations[-1]


def test_an_odometry_reset_costs_nothing(captures, steps):
    origin = captures[12].wheels.pose.inverse()
    reset = [
        replace(c, wheels=replace(c.wheels, pose=origin @ c.wheels.pose)) for c in captures[12:]
    ]
    outcome = localize(captures[:12] + reset, steps, live=True)
    assert list(outcome.findings) == ["the wheel odometry is discontinuous"]
    assert [k for k, each in enumerate(outcome.results) if not each.estimate.used_wheels] == [0, 12]
    assert outcome.errors.max() < 0.05


def test_the_wheels_bridge_frozen_frames(captures, steps):
    frozen = [
        replace(c, depth=captures[14].depth) if 14 < k < 22 else c for k, c in enumerate(captures)
    ]
    outcome = localize(frozen, steps, live=True)
    assert list(outcome.findings) == ["the depth image is frozen"]
    lost = [k for k, each in enumerate(outcome.results) if each.estimate.tracking is Tracking.LOST]
    assert lost == list(range(15, 23))  # The first new view shares nothing with the old ones.
    assert outcome.errors.max() < 0.15


def test_a_noise_free_camera_that_stands_still_is_not_frozen(steps):
    frame, wheels, truth = steps[0]
    simulation = corner_drive(1, RIG.but(noisy=False), 1, 1)[0]
    still = replace(captures_of(steps)[0], depth=simulation.render(truth).depth)
    stamps = frame.stamp + np.arange(5.0)
    captures = [replace(still, stamp=t, wheels=replace(wheels, stamp=t)) for t in stamps]
    outcome = localize(captures, [steps[0]] * 5, live=True)
    assert outcome.findings == {} and outcome.results[-1].estimate.tracking is not Tracking.LOST


def test_ray_lengths_are_converted(captures, steps, caplog):
    pixels = np.indices((120, 160))[::-1].reshape(2, -1).T
    lengths = np.linalg.norm(RIG.camera.rays(pixels), axis=1).reshape(120, 160).astype(np.float32)
    outcome = localize([replace(c, depth=c.depth * lengths) for c in captures[:3]], steps[:3])
    assert caplog.text.count("holds ray lengths") == 1
    converted = outcome.results[0].frame.depth
    np.testing.assert_allclose(converted, captures[0].depth * (converted > 0), atol=1e-5)


@pytest.mark.parametrize(("rows", "columns"), [((0.6, 1), (0, 1)), ((0, 1), (0.6, 0.7))])
def test_the_robots_own_body_is_left_out(captures, steps, rows, columns):
    outcome = localize(with_body(captures[:20], rows, columns, 0.45), steps[:20])
    share = (rows[1] - rows[0]) * (columns[1] - columns[0])
    assert outcome.findings["the robot's own body is in view"].startswith(f"{share:.0%} ")
    assert outcome.errors.max() < 0.05
    assert outcome.results[0].findings  # The first look has found it.


def test_a_panning_camera_is_followed(captures, steps):
    mounts = [mount(yaw=25 * np.sin(k / 3 + 1)) for k in range(20)]
    panned = [
        replace(
            c,
            mount=m,
            depth=corner_drive()[0].render(s.truth @ m @ RIG.mount.inverse(), c.stamp).depth,
        )
        for c, s, m in zip(captures, steps, mounts, strict=False)
    ]
    outcome = localize(panned, steps[:20], live=True)
    assert outcome.findings == {} and outcome.errors.max() < 0.05
    truth: Pose = steps[0].truth.inverse() @ steps[19].truth
    assert (outcome.results[-1].estimate.pose.mean.inverse() @ truth).angle < 0.02


def test_wheels_that_stop_counting_are_found_although_a_few_strides_pass_for_a_slip():
    check, random = MountCheck(RIG.mount), np.random.default_rng(0)
    for stride in range(16):
        ahead = Pose.from_euler((0.3, 0, 0), *random.normal(0, 0.002, 3))
        wheels = UncertainPose.isotropic(ahead if stride < 8 else Pose.identity(), 0.004, 0.004)
        check.add(Stride(UncertainPose.isotropic(ahead, 0.012, 0.012), wheels, np.zeros((0, 4))))
        assert check.trusts_wheels == (stride < 11)


def test_a_wrong_lever_arm_is_never_stated_as_sure_in_the_first_turn(captures, steps):
    outcome = localize(captures[:26], steps[:26], mount(x=0.7), live=True)
    assert WRONG_MOUNT in outcome.findings
    assert (outcome.errors[1:] < 3 * outcome.deviations[1:]).all()


@pytest.mark.parametrize(("step", "is_fault"), [((0, 0, 0.1), False), ((0.1, 0, 0), True)])
def test_a_standing_base_may_rise_but_not_advance(steps, step, is_fault):
    monitor, standing = RigMonitor(RIG.mount), UncertainPose.isotropic(Pose.identity(), 2e-3, 2e-3)
    seen = replace(standing, mean=Pose.from_euler(step, 0, 0, 0))
    segmentation = PlaneSegmentation(PlaneSettings()).process(steps[0].frame)
    for _ in range(20):
        monitor.compare(MotionPrior(standing, wheel_step=standing), seen, RIG.mount, segmentation)
    assert bool(monitor.findings) == is_fault
