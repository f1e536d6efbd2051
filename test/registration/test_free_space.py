"""What free space says of a pose that ICP has found, or left open."""

from dataclasses import replace

import numpy as np
from support.views import RIG, view_after

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.motion.estimate import Tracking
from localization_nodes.registration.frame_to_model import (
    RegistrationResult,
    _select_by_wheel_prior,
)
from localization_nodes.registration.open_directions import mean_in_free_space
from localization_nodes.registration.tracker import Tracker


def test_free_space_bounds_an_open_turn():
    model, (scene, truth) = view_after(Pose.identity())[0], view_after(Pose.identity(), 101.0)
    turn = RIG.mount.inverse().adjoint()[:, 5]
    guess = UncertainPose(truth.retract(0.2 * turn), 0.2**2 * np.outer(turn, turn))
    assert (mean_in_free_space(scene, model, guess, 1).inverse() @ truth).angle < 0.03


def step_into_a_like_room(has_wheels):
    """The same room, but for a third of the view, where the walls stand farther back."""
    first, second = (view_after(Pose.identity(), stamp)[0] for stamp in (100.0, 101.0))
    depth, labels = second.depth.copy(), second.labels.copy()
    depth[:, :55], labels[:, :55] = 1.5 * depth[:, :55], 0
    tracker = Tracker(RIG.mount, "features")
    tracker.track(first, UncertainPose.exact(Pose.identity()))
    expected = UncertainPose.isotropic(Pose.identity(), 0.01, 0.01)
    return tracker.track(replace(second, depth=depth, labels=labels), expected, has_wheels)


def test_a_place_that_contradicts_free_space_is_left_to_the_wheels():
    assert step_into_a_like_room(has_wheels=True).tracking is Tracking.LOST


def test_without_wheels_such_a_step_is_not_stated_as_sure():
    step = step_into_a_like_room(has_wheels=False)
    assert step.tracking is not Tracking.LOST
    assert np.sqrt(step.pose.covariance.diagonal()).min() > 0.05


def test_a_clean_pose_is_not_given_up_for_one_that_only_suits_the_wheels():
    clean = RegistrationResult(None, None, False, 1.0, 200.0, False)
    by_wheels = RegistrationResult(None, None, False, 0.63, 1.0, True)
    assert _select_by_wheel_prior(clean, by_wheels) is clean
