import numpy as np
import pytest
from support.jacobians import numerical_jacobian

from localization_nodes.geometry.pose import Pose
from localization_nodes.registration.icp.correspondences import (
    CONSTRAINT_COLUMNS,
    DIRECTION,
    RESIDUAL,
    SCENE_NORMAL,
    SCENE_POINT,
    WEIGHT,
    cauchy_weight,
)
from localization_nodes.registration.icp.degeneracy import normal_equations, observability
from localization_nodes.registration.icp.tie_points import (
    count_inliers,
    match_tie_points,
    reprojection_errors,
)

MOTION = Pose.from_euler((0.2, -0.05, 0.1), 0.02, 0.1, -0.04)


def exact_ties(count=40):
    points = np.random.default_rng(0).uniform((-1, -1, 1.5), (1, 1, 4), (count, 3))
    deviations = np.tile((0.002, 0.01), (count, 1))
    return np.hstack((MOTION.apply(points), deviations, points, deviations))


def constraints_at(ties, pose):
    rows = np.empty((2 * len(ties), CONSTRAINT_COLUMNS))
    return rows[: match_tie_points(ties, pose.matrix(), 0.02, rows, 0)]


def test_normal_equations_match_differences():
    rows = constraints_at(exact_ties(), MOTION.retract(np.full(6, 0.002)))
    points, directions = rows[:, SCENE_POINT : SCENE_POINT + 3], rows[:, DIRECTION : DIRECTION + 3]

    def moved(error):
        return ((Pose.from_vector(error).apply(points) - points) * directions).sum(axis=1)

    jacobian = numerical_jacobian(moved, 6)
    weighted = jacobian.T * rows[:, WEIGHT]
    hessian, gradient = normal_equations(rows)
    np.testing.assert_allclose(hessian, weighted @ jacobian, rtol=1e-6, atol=1e-2)
    np.testing.assert_allclose(gradient, weighted @ rows[:, RESIDUAL], rtol=1e-6)


def test_the_kernel_is_cauchys_and_ends_at_three_scales():
    weights = [cauchy_weight(0.01 * sigmas, 1e-4, 0.0) for sigmas in (0, 1.5, 3, 4.6)]
    assert weights == pytest.approx([1e4, 1e4 / 2, 1e4 / 5, 0])


def test_a_wall_with_noisy_normals_constrains_only_three_directions():
    random = np.random.default_rng(0)
    rows = np.zeros((2000, CONSTRAINT_COLUMNS))
    rows[:, SCENE_POINT : SCENE_POINT + 3] = random.uniform((0, -1, 3), (2, 1, 3), (2000, 3))
    for column in (DIRECTION, SCENE_NORMAL):
        rows[:, column : column + 3] = random.normal((0, 0, -1), (0.05, 0.05, 0), (2000, 3))
    rows[:, WEIGHT] = 1.0
    hessian = normal_equations(rows)[0]
    found = observability(rows, hessian)
    kept = np.diag(found.jacobian_scale @ hessian @ found.jacobian_scale.T) / np.diag(hessian)
    assert found.open_directions == 3
    assert kept[[0, 1, 5]].max() < 0.002
    assert kept[[2, 3, 4]].min() > 0.9  # Noisy normals give 6% of the information on a tilt.


def test_ties_pull_to_the_true_pose_past_wrong_matches():
    ties = exact_ties()
    ties[:10, 1] += np.linspace(0.6, 2.0, 10)
    pose = MOTION.retract(np.full(6, 0.005))
    for _ in range(4):
        pose = pose.retract(-np.linalg.solve(*normal_equations(constraints_at(ties, pose))))
    assert np.abs(pose.local(MOTION)).max() < 1e-6
    assert count_inliers(ties, pose) == 30


def test_a_wrong_focal_length_shows_and_the_right_zoom_removes_it():
    ties = exact_ties()
    ties[:, [0, 1, 5, 6]] *= 0.9
    assert np.abs(reprojection_errors(ties, MOTION)).max() > 0.01
    assert np.abs(reprojection_errors(ties, MOTION, 0.9)).max() == pytest.approx(0, abs=1e-12)
