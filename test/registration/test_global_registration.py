import math
from dataclasses import replace

import numpy as np
import pytest
from support.views import view_after

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.global_registration import (
    coarse_align,
    ranked_hypotheses,
    search,
)
from localization_nodes.registration.icp.overlap import directed_overlap
from localization_nodes.registration.plane_matching.in_plane_search import search_in_plane

LOOSE = UncertainPose.isotropic(Pose.identity(), 0.6, math.radians(25))
WIDE = Pose.from_euler((0.6, -0.5, 0), 0, 0, math.radians(38))


@pytest.fixture(scope="module")
def pair():
    return *view_after(WIDE, 101.0), view_after(Pose.identity())[0]


def test_planes_bridge_a_baseline_that_icp_cannot(pair):
    scene, truth, model = pair
    found = search(scene, model, LOOSE, LOOSE, "features")
    assert np.abs(found.pose.local(truth)).max() < 0.02


@pytest.mark.parametrize("scoring", ["features", "appearance"])
def test_the_true_hypothesis_is_ranked_first_and_a_false_one_last(pair, scoring):
    scene, truth, model = pair
    region = UncertainPose.isotropic(Pose.identity(), 1.0, math.radians(40))
    best, *_, worst = ranked_hypotheses(scene, model, region, scoring)
    assert best.mahalanobis_squared(truth) < 22.5 < worst.mahalanobis_squared(truth)
    assert (best.mean.inverse() @ truth).angle < math.radians(1)


def test_only_a_surface_in_front_of_the_model_violates_its_free_space(pair):
    model = pair[2]
    at, nearer, farther = (
        directed_overlap(replace(model, depth=scale * model.depth), model, Pose.identity())
        for scale in (1.0, 0.7, 1.3)
    )
    assert at.free_space_violations == 0 and at.shared > 0.85
    assert nearer.free_space_violations > 0.6 and farther.free_space_violations == 0


def test_one_shared_plane_and_the_clutter_on_it_give_the_pose():
    scene, truth = view_after(Pose.from_euler((0.25, 0.2, 0), 0, 0, math.radians(20)), 101.0)
    prior = UncertainPose.isotropic(Pose.identity(), 0.3, math.radians(15))
    model = view_after(Pose.identity())[0]
    peaks = search_in_plane(scene, model, prior)
    assert min((peak.inverse() @ truth).angle for peak in peaks) < 0.05
    best = max((coarse_align(scene, model, peak, prior) for peak in peaks), key=lambda m: m.score)
    assert np.abs(best.pose.local(truth)).max() < 0.03
