import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.matches import CAMERA, MODELS, MOTION, f1_score, problem, two_views

from localization_nodes.geometry.pose import Pose
from localization_nodes.robust.estimate import METHODS, estimate
from localization_nodes.robust.model import NoModel
from localization_nodes.robust.models.choice import fit_two_view, two_view_model
from localization_nodes.robust.models.neighbours import nearest
from localization_nodes.robust.models.orientation import RelativeOrientation

TWO_VIEW = MODELS[2:]


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_differences(name):
    model, _ = problem(name, count=40)
    at = estimate(model).parameters
    residuals, jacobian = model.linearize(at)
    assert np.linalg.norm(residuals, axis=1) == pytest.approx(model.lengths(at), abs=1e-9)
    for k, step in enumerate(1e-6 * np.eye(model.freedom)):
        ahead, behind = (model.linearize(model.retract(at, s))[0] for s in (step, -step))
        slopes = jacobian[..., k]
        assert (ahead - behind) / 2e-6 == pytest.approx(slopes, abs=0.01 * np.abs(slopes).max())


@pytest.mark.parametrize("name", ["rigid", "relative_orientation"])
def test_the_covariance_matches_the_errors(name):
    length, squares = 1.0 if name == "rigid" else MOTION.distance, []
    for seed in range(30):
        model, _ = problem(name, seed, 120, outliers=0.2)
        pose = model.pose(estimate(model))
        error = pose.mean.local(Pose(MOTION.rotation, MOTION.translation / length))
        squares.append(error @ np.linalg.pinv(pose.covariance, 1e-9) @ error / model.freedom)
    assert 0.6 < np.mean(squares) < 1.8


@pytest.mark.parametrize("base", [(0, 0, 1), (0, 0, -1), (1, 0, 0), (0, 1, 0)])
def test_orientation_serves_every_direction_of_travel(base):
    motion = Pose.from_euler(base, 0.0, 0.02, 0.0)
    model = RelativeOrientation(*two_views(outliers=0.3, motion=motion)[:2], CAMERA)
    assert model.pose(estimate(model)).mean.local(motion) == pytest.approx(np.zeros(6), abs=0.02)


@pytest.mark.parametrize("name", ["fundamental", "essential"])
def test_the_matrix_holds_for_exact_matches(name):
    first, second, _ = two_views(noise=0.0)
    model = two_view_model(name, first, second, CAMERA)
    matrix = np.array(model.describe(estimate(model))["matrix"])
    lift = CAMERA.matrix.T if name == "fundamental" else np.eye(3)
    a, b = CAMERA.rays(first) @ lift, CAMERA.rays(second) @ lift
    assert np.abs(np.sum(b @ matrix * a, axis=1)).max() < 1e-6
    assert np.linalg.matrix_rank(matrix, 1e-12) == 2


@pytest.mark.parametrize(
    ("name", "scene"),
    [
        ("fundamental", {"planar": 1.0}),
        ("fundamental", {"motion": Pose.from_euler((0, 0, 0), 0.0, 0.1, 0.1)}),
        ("essential", {"motion": Pose.from_euler((0, 0, 0), 0.0, 0.1, 0.1)}),
        ("essential", {"motion": Pose.identity(), "noise": 0.0}),
        ("fundamental", {"motion": Pose.identity(), "noise": 0.0}),
    ],
)
def test_without_parallax_a_homography_judges_the_matches(name, scene):
    for outliers in (0.0, 0.4):
        first, second, true = two_views(outliers=outliers, **scene)
        verdict = fit_two_view(name, first, second, CAMERA)
        assert verdict.model.name == "homography"
        assert verdict.replaced
        assert f1_score(verdict.fit.inliers, true) > 0.98


def test_a_dominant_plane_does_not_hide_the_rest():
    first, second, true = two_views(outliers=0.4, planar=0.88)
    verdict = fit_two_view("fundamental", first, second)
    assert verdict.model.name == "fundamental"
    assert f1_score(verdict.fit.inliers, true) > 0.98


@pytest.mark.parametrize("name", TWO_VIEW)
def test_a_line_or_a_single_point_gives_no_model(name):
    random = np.random.default_rng(0)
    line = np.outer(random.uniform(0, 400, 60), (1, 0.5))
    noise = random.normal(0, 0.3, (2, 60, 2))
    for first, second in ((line, line + 9), line + noise, np.full((2, 60, 2), 7.0)):
        for method in METHODS if name == "homography" else ["ransac"]:
            assert isinstance(fit_two_view(name, first, second, CAMERA, method).fit, NoModel)


@pytest.mark.parametrize("size", [2, 3])
def test_neighbours_match_a_tree(size):
    points, among = np.random.default_rng(0).random((200, size)), np.arange(0, 200, 3)
    expected = among[cKDTree(points[among]).query(points, 7)[1]]
    assert np.array_equal(nearest(points, among, 7), expected)
