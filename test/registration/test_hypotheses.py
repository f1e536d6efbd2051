import math

import numpy as np
import pytest
from scipy import stats
from support.jacobians import numerical_jacobian
from support.planes import DOOR_FRAME, FLOOR, LEFT, RIGHT, patches, seen_from

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.plane_matching import segment_pairs
from localization_nodes.registration.plane_matching.hypothesis_tree import generate_hypotheses
from localization_nodes.registration.plane_matching.scoring import chi_square_3_tail
from localization_nodes.registration.surface.segment_table import (
    COUNT,
    information_content,
    ranked_table,
    segment_table,
)

MOTION = Pose.from_euler((0.1, -0.05, 0.4), 0.05, 0.2, -0.04)
LOOSE = UncertainPose.isotropic(Pose.identity(), 1.0, math.radians(20))


def hypotheses(*described, motion=MOTION):
    model = patches(*described)
    return generate_hypotheses(ranked_table(seen_from(model, motion)), ranked_table(model), LOOSE)


def test_pair_jacobian_matches_differences():
    model = patches(DOOR_FRAME)
    tables = segment_table(seen_from(model, MOTION)), 0, segment_table(model), 0
    pose = MOTION.retract(np.full(6, 0.05))

    def residual(error):
        return np.array(
            segment_pairs.linearize(
                *tables, pose.retract(error).matrix(), *segment_pairs.workspace()
            )
        )

    jacobian, noise = segment_pairs.workspace()
    segment_pairs.linearize(*tables, pose.matrix(), jacobian, noise)
    np.testing.assert_allclose(jacobian, numerical_jacobian(residual, 6), atol=1e-7)


def test_the_ekf_update_matches_the_information_form():
    model = patches(DOOR_FRAME)
    tables = segment_table(seen_from(model, MOTION)), 0, segment_table(model), 0
    jacobian, noise = segment_pairs.workspace()
    segment_pairs.linearize(*tables, MOTION.matrix(), jacobian, noise)
    covariance = LOOSE.covariance.copy()
    segment_pairs.ekf_update(*tables, MOTION.matrix(), covariance)
    information = np.linalg.inv(LOOSE.covariance) + jacobian.T @ np.linalg.solve(noise, jacobian)
    np.testing.assert_allclose(covariance, np.linalg.inv(information), atol=1e-9)


def test_a_lone_small_face_outranks_a_third_large_wall():
    segments = patches(FLOOR, LEFT, RIGHT, DOOR_FRAME)
    np.testing.assert_allclose(information_content(segments), [1, 0.5, 0.5, 1])
    assert segments.counts[3] in ranked_table(segments)[:2, COUNT]


@pytest.mark.parametrize(
    ("other", "passes"),
    [
        (((-1, 0.3, 3.5), (1, 0, 0), 2.0), True),
        (((-1.2, 0, 3), (1, 0, 0), 2.0), False),  # Parallel, but 20 cm behind.
        (((-1, 0, 9), (1, 0, 0), 2.0), False),  # Coplanar, but far along.
        (((-1, 0, 3), (-1, 0, 0), 2.0), False),  # The wall's other side.
    ],
)
def test_gates(other, passes):
    tables = segment_table(patches(other)), 0, segment_table(patches(LEFT)), 0
    distance = segment_pairs.gated_chi2(
        *tables, np.eye(4), 1e-6 * np.eye(6), segment_pairs.workspace()
    )
    assert math.isfinite(distance) == passes


def test_the_vote_finds_the_shift_along_a_corridor():
    best = min(hypotheses(FLOOR, LEFT, RIGHT, DOOR_FRAME), key=lambda h: np.trace(h.covariance))
    assert np.abs(best.mean.local(MOTION)).max() < 0.005


def test_a_bare_corridor_leaves_its_length_open():
    best = hypotheses(FLOOR, LEFT, RIGHT)[0]
    variances, axes = np.linalg.eigh(best.in_parent_axes()[:3, :3])
    assert variances[2] > 0.5 and variances[1] < 0.01
    assert abs(axes[2, 2]) > 0.999
    np.testing.assert_allclose(best.mean.translation[:2], MOTION.translation[:2], atol=0.01)


def test_one_plane_gives_no_hypothesis():
    assert hypotheses(FLOOR) == []


@pytest.mark.parametrize("value", [0.0, 0.5, 3.0, 11.34])
def test_chi_square_tail_matches_scipy(value):
    assert chi_square_3_tail(value) == pytest.approx(stats.chi2.sf(value, 3))
