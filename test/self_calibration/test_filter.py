import math

import numpy as np
import pytest
from scipy.stats import norm

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.self_calibration import parameters as index
from localization_nodes.self_calibration.base import (
    WheelComparison,
    calibrated_mount,
    support_plane,
    with_velocity,
)
from localization_nodes.self_calibration.joint_filter import (
    FIXED_SIZE,
    PARAMETERS,
    JointFilter,
    LinearConstraint,
)
from localization_nodes.self_calibration.landmarks import PlaneLandmarks
from localization_nodes.self_calibration.plane_observations import PlaneObservation
from localization_nodes.self_calibration.posterior import Posterior
from localization_nodes.self_calibration.reported_pose import mount_at_stamp, reported_pose
from localization_nodes.self_calibration.result import parameters_in, settings_text
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.simulator.rig import PIONEER

ZERO, NO_JACOBIAN = np.zeros(index.SIZE), np.zeros((6, index.VIEW_SIZE))


def new_filter(pose=None, pose_deviation=0.0):
    covariance = np.zeros((FIXED_SIZE, FIXED_SIZE))
    covariance[:6, :6] = pose_deviation**2 * np.eye(6)
    covariance[PARAMETERS, PARAMETERS] = index.prior_covariance()
    return JointFilter(pose or Pose.identity(), ZERO, covariance)


def sighting(frame, deviation=1e-3):
    covariance = deviation**2 * np.eye(3)
    return PlaneObservation(frame, np.zeros(3), np.zeros((3, 0)), covariance, np.ones(2))


def wall(degrees, distance=2.0):
    turn = Pose.from_euler((0, 0, 0), 0, 0, math.radians(degrees))
    return turn @ Pose.from_euler((distance, 0.3, 0.5), 0, -math.pi / 2, 0)


def test_three_planes_take_out_the_drift_of_a_pose():
    start, step = Pose.from_euler((1, 2, 0), 0.1, 0.2, 0.3), Pose.from_euler((0.4, 0, 0), 0, 0, 0.2)
    state, planes = (
        new_filter(start),
        [wall(10), wall(75), Pose.from_euler((1, 1, -1), 0.2, 0.2, 0)],
    )
    landmarks = PlaneLandmarks(state, has_ground=False)
    first = [landmarks.observe(sighting(start.inverse() @ each, 1e-5), 0) for each in planes]
    drift = 0.003 * np.array([1, -2, 1, 2, -1, 1])
    state.predict(step.retract(drift), NO_JACOBIAN, 0.01**2 * np.eye(6))
    along = Pose.from_euler((0.5, -0.4, 0), 0, 0, 1.0)
    for each, landmark in zip(planes, first, strict=True):
        seen = sighting((start @ step).inverse() @ each @ along, 1e-4)
        assert landmarks.observe(seen, 1) is landmark
    assert np.abs(state.pose.local(start @ step)).max() < 3e-4


@pytest.mark.parametrize(
    ("degrees", "relation"), [(90.4, "right"), (179.6, "parallel"), (80, None), (86, None)]
)
def test_angles_are_made_square_only_where_they_nearly_are(degrees, relation):
    state = new_filter()
    landmarks = PlaneLandmarks(state, has_ground=False)
    for keyframe in range(3):
        first, second = (landmarks.observe(sighting(wall(a), 0.01), keyframe) for a in (0, degrees))
    assert (second.parallel_to is first) == (relation == "parallel")
    assert (first in second.perpendicular_to) == (relation == "right")
    angle = math.degrees(math.acos(state.planes[0, :3, 2] @ state.planes[1, :3, 2]))
    # The mean of the measured angle and the square one, weighted by their inverse variances.
    share = (relation is not None) * (2e-4 / 3) / (2e-4 / 3 + 0.005**2)
    assert angle == pytest.approx(degrees + share * (90 * round(degrees / 90) - degrees), abs=0.01)


def test_a_door_is_not_its_wall_and_old_landmarks_make_room():
    state = new_filter()
    landmarks = PlaneLandmarks(state, has_ground=False)
    seen = {landmarks.observe(sighting(wall(0, 2 + 0.08 * k), 0.005), k) for k in range(40)}
    assert len(seen) == 40
    assert len(state.covariance) == FIXED_SIZE + 3 * len(state.planes) < FIXED_SIZE + 60


def test_normal_equations_update_as_their_rows_do():
    random = np.random.default_rng(0)
    rows, values = 100 * random.normal(size=(9, index.VIEW_SIZE)), random.normal(size=9)
    one, other = new_filter(), new_filter()
    by_parameters = random.normal(size=NO_JACOBIAN.shape)
    for state in (one, other):
        state.predict(Pose.identity(), by_parameters, np.eye(6))
    one.update_view_parameters(rows.T @ rows, rows.T @ values)
    jacobian = other.zero_jacobian(9)
    jacobian[:, 6 : 6 + index.VIEW_SIZE] = rows
    other.update(LinearConstraint(values, jacobian, np.eye(9)))
    assert one.covariance == pytest.approx(other.covariance, abs=1e-12)
    assert one.pose.vector() == pytest.approx(by_parameters @ other.parameters[: index.VIEW_SIZE])


def test_the_support_plane_is_the_floor_under_a_wrong_mount():
    errors = ZERO.copy()
    errors[index.MOUNT_HEIGHT : index.DELAY] = 0.002, 0.001, -0.002, 0.003
    plane = support_plane(PIONEER.mount, ZERO, WheelSettings())
    floor = plane.frame.inverse() @ calibrated_mount(PIONEER.mount, errors).inverse()
    expected = floor.translation[2], *floor.rotation[2, :2]
    assert plane.values + plane.jacobian @ errors == pytest.approx(expected, abs=2e-5)


def test_wheels_give_the_yaw_of_the_mount_and_the_delay_despite_a_slip():
    true = ZERO.copy()
    true[index.MOUNT_YAW], true[index.DELAY] = 0.03, 0.04
    mount, state = calibrated_mount(PIONEER.mount, true), new_filter()
    comparison, random = WheelComparison(WheelSettings()), np.random.default_rng(0)
    pose, last = Pose.identity(), None
    for step in range(80):
        velocity = np.array([0.5, 0, 0, 0, 0, random.uniform(-0.6, 0.6)])
        for _ in range(10):
            pose = pose.retract(0.05 * velocity)
        slipped = Pose.from_euler((0.1, 0, 0), 0, 0, 0.1) if step == 50 else Pose.identity()
        now = pose.retract(-0.04 * velocity) @ mount, WheelReading(step, pose, None, velocity)
        if last:
            motion = UncertainPose.isotropic(last[0].inverse() @ now[0] @ slipped, 1e-3, 1e-3)
            estimated = calibrated_mount(PIONEER.mount, state.parameters)
            comparison.update(state, estimated, (last[1], now[1]), motion, NO_JACOBIAN)
        last = now
    learnt = state.parameters[[index.MOUNT_YAW, index.DELAY]]
    assert learnt == pytest.approx((0.03, 0.04), abs=0.002)


def test_the_velocity_across_a_reset_of_the_wheels_is_unknown():
    before = WheelReading(0.0, Pose.from_euler((9, 0, 0), 0, 0, 0))
    near = WheelReading(0.2, Pose.from_euler((9.1, 0, 0), 0, 0, 0))
    assert with_velocity(near, before).velocity[0] == pytest.approx(0.5)
    assert with_velocity(WheelReading(0.2, Pose.identity()), before).velocity is None


@pytest.mark.parametrize("measured", [0.001, 0.003, 0.013])
def test_a_flaw_is_applied_as_far_as_it_is_probable(measured):
    state, deviation = new_filter(), 0.001
    jacobian = state.zero_jacobian(1)
    jacobian[0, 6 + index.OFFSET] = 1.0
    state.update(LinearConstraint(np.array([-measured]), jacobian, np.array([[deviation**2]])))
    posterior = Posterior.of(state, ZERO, index.prior_covariance())
    flawed = norm.pdf(measured, 0, math.sqrt(deviation**2 + index.prior_covariance()[0, 0]))
    probability = flawed / (flawed + norm.pdf(measured, 0, deviation))
    assert posterior.probabilities["offset"] == pytest.approx(probability)
    assert posterior.parameters[0] == pytest.approx(probability * state.parameters[0], rel=1e-4)


def test_the_reported_covariance_holds_what_is_unknown_of_mount_and_delay():
    state, random = new_filter(PIONEER.mount, 0.01), np.random.default_rng(0)
    velocity, step = np.array([0.5, 0, 0, 0, 0, 0.6]), Pose.from_euler((0, 0, 0.05), 0, 0.3, 0)
    at_start = np.array([0.2, 0.4, 0, 0, 0, -0.5])

    def reported(error):
        posterior = Posterior(state.pose.retract(error[:6]), error[6:], state.covariance, {})
        mount = mount_at_stamp(posterior.parameters, PIONEER.mount, velocity)
        return reported_pose(posterior, UncertainPose.exact(step), mount, velocity, at_start, False)

    stated = reported(np.zeros(FIXED_SIZE))
    errors = random.multivariate_normal(np.zeros(FIXED_SIZE), state.covariance, 600)
    squares = [stated.mahalanobis_squared(reported(error).mean) for error in errors]
    assert np.mean(squares) == pytest.approx(6.0, rel=0.1)


def test_parameters_survive_their_settings_text():
    parameters = np.round(np.random.default_rng(0).uniform(-0.02, 0.02, index.SIZE), 6)
    parameters[index.WHEEL_SCALE :] = 0.0
    assert parameters_in(settings_text(parameters)) == pytest.approx(parameters)
    for text in ("", "[", "a: 1", "self_calibration: {rig: {readout: 9}}"):
        assert parameters_in(text) is None


def test_a_delay_does_not_move_a_base_that_drives_on_as_it_started():
    parameters, velocity = ZERO.copy(), np.array([0.8, 0, 0, 0, 0, 0.3])
    parameters[index.DELAY], driven = 0.04, Pose.from_vector(0.05 * velocity)
    posterior = Posterior(driven @ PIONEER.mount, parameters, new_filter().covariance, {})
    mount = mount_at_stamp(parameters, PIONEER.mount, velocity)
    still = UncertainPose.exact(Pose.identity())
    pose = reported_pose(posterior, still, mount, velocity, velocity, False).mean
    assert np.abs(pose.local(driven)).max() < 1e-3


def after_an_open_turn(walls, turned=0.25):
    """The filter has seen a floor and these walls, and then the robot turns unseen."""
    state, floor = new_filter(), Pose.from_euler((1, 0, -1), 0, 0, 0)
    landmarks = PlaneLandmarks(state, has_ground=False)
    for keyframe in range(3):
        for plane in (floor, *(wall(degrees) for degrees in walls)):
            landmarks.observe(sighting(plane, 0.01), keyframe)
    state.predict(Pose.identity(), NO_JACOBIAN, np.diag([1e-6] * 5 + [0.3**2]))
    return state, landmarks, Pose.from_euler((0, 0, 0), 0, 0, turned)


def test_a_floor_with_noisy_normals_says_nothing_of_an_open_turn():
    (state, landmarks, _), random = after_an_open_turn([]), np.random.default_rng(0)
    state.planes[0] = (state.plane(0) @ Pose.from_euler((0, 0, 0), 0.015, 0, 0)).matrix()
    for keyframe in range(3, 23):
        state.predict(Pose.identity(), NO_JACOBIAN, 0.005**2 * np.eye(6))
        floor = Pose.from_euler((1, 0, -1), *random.normal(0, 0.01, 2), 0)
        landmarks.observe(sighting(floor, 0.01), keyframe)
    assert abs(state.pose.euler()[2]) < 0.01 and state.covariance[5, 5] > 0.29**2


@pytest.mark.parametrize(
    ("walls", "least", "most"), [((0, 90, 180, 270), 0.8, 0.95), ((0, 80, 155, 205), 0.0, 0.4)]
)
def test_an_open_turn_is_made_up_as_far_as_the_building_was_square(walls, least, most):
    state, landmarks, truth = after_an_open_turn(walls)
    for keyframe in range(3, 6):
        landmarks.observe(sighting(truth.inverse() @ wall(0, 6.0), 0.01), keyframe)
    heading = state.pose.euler()[2]
    assert least < heading / 0.25 < most
    assert math.sqrt(state.covariance[5, 5]) > max(0.25 - heading, 0.1), "it may not be square"
