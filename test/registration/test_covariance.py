import math

import numpy as np
import pytest
from support.views import RIG, view_after

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.correspondences import (
    CONSTRAINT_COLUMNS,
    DIRECTION,
    RESIDUAL,
    WEIGHT,
)
from localization_nodes.registration.icp.covariance import gradient_covariance
from localization_nodes.registration.icp.solver import refine
from localization_nodes.registration.icp.weighting import ConstraintSet
from localization_nodes.registration.surface.view import PlacedView
from localization_nodes.registration.tracker import Tracker

STEP = Pose.from_euler((0.1, 0.02, 0), 0, 0, math.radians(4))


def aligned(seed, prior_offset=0.0, deviation=0.1):
    scene, truth = view_after(STEP, 200.0 + seed)
    model = PlacedView(view_after(Pose.identity(), 300.0 + seed)[0], Pose.identity())
    prior = UncertainPose.isotropic(
        truth.retract(prior_offset * np.eye(6)[2]), deviation, deviation
    )
    return refine(scene, [model], truth, prior), truth


def test_the_covariance_of_icp_matches_its_errors_over_fresh_noise():
    chi2 = [found.pose.mahalanobis_squared(truth) for found, truth in map(aligned, range(12))]
    assert 6 / 3 < np.mean(chi2) < 6 * 3


def test_the_covariance_of_a_step_matches_its_errors():
    tracker, chi2, last = Tracker(RIG.mount, "features"), [], Pose.identity()
    for index in range(13):
        view, pose = view_after(Pose.identity().interpolate(STEP, index / 4), 100.0 + index)
        motion, last = last.inverse() @ pose, pose
        step = tracker.track(view, UncertainPose.isotropic(motion, *[0.02 * bool(index)] * 2))
        chi2 += [step.motion.mahalanobis_squared(motion)] if index else []
    assert 6 / 3 < np.mean(chi2) < 6 * 3


def test_a_sure_but_wrong_prior_gives_way():
    found, truth = aligned(0, 0.1, 0.001)
    assert np.abs(found.pose.mean.local(truth)).max() < 0.003


def test_drift_adds_up_over_keyframes():
    tracker, steps, last = Tracker(RIG.mount, "features"), [], Pose.identity()
    for index in range(9):
        view, pose = view_after(Pose.from_euler((0, 0, 0), 0, 0, 0.25 * index), 100.0 + index)
        motion = UncertainPose.isotropic(last.inverse() @ pose, *[0.02 * bool(index)] * 2)
        steps.append(tracker.track(view, motion))
        last = pose
    assert all(step.is_keyframe for step in steps)
    # Variances of rotation add over a chain, whatever the frames' orientations.
    in_all = np.trace(steps[-1].pose.covariance[3:, 3:])
    of_steps = sum(np.trace(step.motion.covariance[3:, 3:]) for step in steps)
    assert in_all == pytest.approx(of_steps, rel=0.7)
    assert np.all(np.diff([np.trace(step.pose.covariance[3:, 3:]) for step in steps]) > 0)


def test_a_direction_that_one_tile_fixes_is_no_surer_than_the_others_can_confirm():
    """A wall ahead, and a side wall of which one tile is biased by 1 cm and another is not."""
    random, rows = np.random.default_rng(0), np.zeros((440, CONSTRAINT_COLUMNS))
    rows[:, :3] = np.column_stack((random.uniform(-1, 1, (440, 2)), np.full(440, 2.0)))
    rows[:400, DIRECTION + 2], rows[400:, DIRECTION] = 1.0, 1.0
    rows[400:, :2], rows[438:, :2] = (0.1, 0.1), (-0.9, 0.1)
    rows[400:, RESIDUAL], rows[:, WEIGHT] = np.repeat([0.0005, -0.0095], [38, 2]), 0.01**-2
    constraints = ConstraintSet.of(rows)
    inverse = np.linalg.inv(constraints.hessian + np.diag([0, 1e9, 0, 0, 0, 1e9]))
    covariance = inverse @ gradient_covariance(constraints, np.eye(6), inverse) @ inverse
    assert math.sqrt(covariance[0, 0]) > 0.005
