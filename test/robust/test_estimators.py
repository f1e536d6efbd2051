import json
from typing import get_args

import numpy as np
import pytest
from support.matches import MODELS, f1_score, problem

from localization_nodes.formats.matches import read_matches, read_regression
from localization_nodes.robust.estimate import METHODS, estimate
from localization_nodes.robust.forward_search import forward_curve
from localization_nodes.robust.model import NoModel
from localization_nodes.robust.models.choice import fit_two_view
from localization_nodes.robust.models.linear import Linear
from localization_nodes.settings.tie_points import Method

MAGSAC_F1 = 0.954  # OpenCV 5.1 at 2 pixels, on the same ten pairs.


def test_the_settings_name_every_method():
    assert set(get_args(Method)) == set(METHODS)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MODELS[:-1])
def test_every_method_fits_every_model(name, method):
    model, true = problem(name, count=150, outliers=0.05 if method in ("huber", "r") else 0.25)
    assert f1_score(estimate(model, method).inliers, true) > 0.96


@pytest.mark.parametrize("name", MODELS)
def test_the_default_bears_four_outliers_in_five(name):
    for seed in range(5):
        model, true = problem(name, seed, outliers=0.8)
        assert f1_score(estimate(model).inliers, true) > 0.93


@pytest.mark.parametrize("name", MODELS)
def test_noise_and_too_little_give_no_model(name):
    for seed, count in enumerate((0, 1, 4, 12, 30, 100, 100, 400)):
        assert isinstance(estimate(problem(name, seed, count, outliers=1.0)[0]), NoModel)


def test_equal_input_gives_equal_output():
    first, second = (estimate(problem("fundamental", outliers=0.5)[0]) for _ in range(2))
    assert np.array_equal(first.parameters, second.parameters)


def test_a_regression_states_the_covariance_of_least_squares():
    model, _ = problem("linear")
    fit, design = estimate(model), model.data[:, :-1]
    assert fit.parameters == pytest.approx((1, 2, -3), abs=0.01)
    expected = 0.05**2 * np.linalg.inv(design.T @ design)
    assert np.diag(fit.covariance) == pytest.approx(np.diag(expected), rel=0.2)


def test_the_forward_curve_leaps_where_the_inliers_end():
    model, true = problem("homography", outliers=0.3)
    steps = forward_curve(model, estimate(model))
    assert max(steps, key=lambda step: step.nearest).size == pytest.approx(true.sum(), abs=2)


def test_deletion_residuals_are_the_externally_studentized_ones():
    """Each equals the t statistic of a column that is 1 for that observation alone."""
    random = np.random.default_rng(0)
    design = np.column_stack((np.ones(30), np.append(random.normal(size=27), (6.0, -9.0, 12.0))))
    observed = design @ (1.0, 2.0) + random.normal(0.0, 0.1, 30)
    model = Linear(design, observed)
    for step in forward_curve(model, estimate(model)):
        subset, statistics = np.flatnonzero(step.solution.inliers), []
        for row in np.flatnonzero(~step.solution.inliers):
            rows = np.append(subset, row)
            extended = np.column_stack((design[rows], rows == row))
            values, squares = np.linalg.lstsq(extended, observed[rows], rcond=None)[:2]
            variance = squares[0] / (len(subset) - 3)  # The search gives up one more degree.
            statistics.append(
                abs(values[2]) / np.sqrt(variance * np.linalg.inv(extended.T @ extended)[2, 2])
            )
        assert step.nearest == pytest.approx(min(statistics))


def test_lts_finds_the_published_outliers(data):
    published = json.loads((data / "regression" / "published_lts.json").read_text())
    assert len(published) == 7
    for name, answer in published.items():
        fit = estimate(Linear(*read_regression(data / "regression" / f"{name}.csv")), "lts")
        assert (np.flatnonzero(~fit.inliers) + 1).tolist() == answer["outliers"], name
        assert fit.parameters[:2] == pytest.approx(answer["reweighted_coef"][:2], rel=5e-3)


def test_real_matches_are_judged_better_than_by_magsac(data):
    scores = [
        f1_score(
            fit_two_view("fundamental", *read_matches(path)).fit.inliers,
            np.loadtxt(path.with_suffix(".labels")) > 0,
        )
        for path in (data / "tiepoints" / "adelaidermf").glob("*.csv")
    ]
    assert np.mean(scores) > MAGSAC_F1 + 0.015
