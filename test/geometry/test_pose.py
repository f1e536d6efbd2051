import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.jacobians import numerical_jacobian

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.trajectory import Trajectory

vectors = st.lists(st.floats(-3, 3), min_size=6, max_size=6).map(np.array)


@given(vectors)
def test_rotations_agree_with_scipy(vector):
    pose, expected = Pose.from_vector(vector), Rotation.from_rotvec(vector[3:])
    assert np.allclose(pose.rotation, expected.as_matrix())
    assert np.allclose(Rotation.from_quat(pose.quaternion()).as_matrix(), pose.rotation)
    assert np.allclose(Rotation.from_euler("xyz", pose.euler()).as_matrix(), pose.rotation)
    assert np.allclose(Pose.from_euler(vector[:3], *pose.euler()).matrix(), pose.matrix())
    assert np.allclose(Pose.from_quaternion(vector[:3], expected.as_quat()).matrix(), pose.matrix())
    assert pose.angle == pytest.approx(expected.magnitude(), abs=1e-9)


@given(vectors, vectors)
def test_local_undoes_retract(first, second):
    a, b = Pose.from_vector(first), Pose.from_vector(second)
    assert np.allclose(a.retract(a.local(b)).matrix(), b.matrix())


@given(vectors, vectors)
def test_covariances_follow_numerical_jacobians(first, second):
    a, b = Pose.from_vector(first), Pose.from_vector(second)
    covariance = np.diag([1.0, 2, 3, 4, 5, 6])
    uncertain = UncertainPose(a, covariance)
    for result, exact in (
        (uncertain @ UncertainPose.exact(b), lambda pose: pose @ b),
        (uncertain.inverse(), Pose.inverse),
        (uncertain.seen_from(b), lambda pose: b @ pose @ b.inverse()),
    ):
        jacobian = numerical_jacobian(lambda d, f=exact: f(a).local(f(a.retract(d))), 6)
        assert np.allclose(result.covariance, jacobian @ covariance @ jacobian.T, atol=1e-5)


def test_forward_uncertainty_points_north_for_a_robot_facing_north():
    pose = UncertainPose(Pose.from_euler([0, 0, 0], 0, 0, np.pi / 2), np.diag([9.0, 1, 1, 1, 1, 1]))
    assert np.allclose(np.diag(pose.in_parent_axes()), [1, 9, 1, 1, 1, 1])
    back = UncertainPose.from_parent_axes(pose.mean, pose.in_parent_axes())
    assert np.allclose(back.covariance, pose.covariance)


def test_a_zero_quaternion_is_refused():
    with pytest.raises(InputError, match="not a pose"):
        Pose.from_quaternion([0, 0, 0], [0, 0, 0, 0])


def test_trajectory_interpolates_but_not_across_gaps():
    poses = [(t, Pose.from_euler([t, 0, 0], 0, 0, t)) for t in (0.0, 0.2, 2.0)]
    trajectory = Trajectory.from_poses(reversed(poses))
    assert np.allclose(trajectory.at(0.05).vector(), [0.05, 0, 0, 0, 0, 0.05])
    assert trajectory.at(2.0).translation[0] == 2.0
    assert [trajectory.at(t) for t in (-1, 1, 3)] == [None] * 3
