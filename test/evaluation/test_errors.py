import copy

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools import file_interface

from localization_nodes.evaluation.association import associate
from localization_nodes.evaluation.comparison import compare, share_covered
from localization_nodes.formats.tum import read_trajectory, write_trajectory
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory

ELSEWHERE = Pose.from_euler([3, -2, 1], 0.3, -0.7, 2.0)


def chain(stamps, motions, start):
    poses = [start]
    for motion in motions:
        poses.append(poses[-1] @ motion)
    return Trajectory.from_poses(zip(stamps, poses, strict=True))


def wander(count, seed=0):
    steps = np.random.default_rng(seed).normal(0.02, 0.03, (count - 1, 6))
    return [Pose.from_vector(step) for step in steps]


@pytest.mark.parametrize("seed", range(3))
def test_errors_agree_with_evo(tmp_path, seed):
    random = np.random.default_rng(seed)
    truth = chain(1.3e9 + 0.01 * np.arange(900), wander(900, seed), Pose.identity())
    estimate = Trajectory.from_poses(
        (stamp + random.uniform(-0.004, 0.004), ELSEWHERE @ pose.retract(random.normal(0, 0.03, 6)))
        for stamp, pose in list(truth)[::7]
    )
    truth = Trajectory.from_poses(row for i, row in enumerate(truth) if not 300 < i < 400)
    paths = tmp_path / "estimate.tum", tmp_path / "truth.tum"
    write_trajectory(paths[0], estimate)
    write_trajectory(paths[1], truth)
    ours = compare(*map(read_trajectory, paths)).summary()

    theirs, reference = sync.associate_trajectories(
        *map(file_interface.read_tum_trajectory_file, paths), max_diff=0.02
    )
    aligned = copy.deepcopy(theirs)
    aligned.align(reference)
    assert ours["poses_compared"] == theirs.num_poses < len(estimate)
    metres, degrees = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    for name, metric in {
        "ate_m": metrics.APE(metres),
        "ate_deg": metrics.APE(degrees),
        "rpe_m": metrics.RPE(metres),
        "rpe_deg": metrics.RPE(degrees),
    }.items():
        metric.process_data((reference, aligned))
        for statistic, value in ours[name].items():
            assert value == pytest.approx(metric.get_all_statistics()[statistic], abs=1e-5)


@pytest.mark.parametrize("step", [0.0, 0.1])
def test_a_straight_line_or_a_standstill_still_aligns(step):
    motions = [Pose.from_vector([step, 0, 0, 0, 0, 0])] * 20
    result = compare(
        chain(range(21), motions, ELSEWHERE), chain(range(21), motions, ELSEWHERE @ ELSEWHERE)
    )
    assert result.ate < 1e-9
    assert result.absolute.rotation.max() < 1e-4


def test_neither_a_mirror_image_nor_a_scale_is_aligned_away():
    truth = chain(range(100), wander(100), Pose.identity())
    for factors in ([1, 1, -1], 1.2):
        changed = Trajectory(truth.stamps, truth.positions * factors, truth.quaternions)
        assert compare(changed, truth).ate > 0.02


@pytest.mark.parametrize(
    ("claimed", "low", "high"), [(1, 0.93, 0.97), (0.25, 0.15, 0.27), (0, 0, 0)]
)
def test_share_inside_the_ellipsoid_exposes_overconfidence(claimed, low, high):
    random = np.random.default_rng(1)
    root = random.normal(0, 0.002, (6, 6))
    motions = wander(1500)
    true_motions = [motion.retract(root @ random.normal(size=6)) for motion in motions]
    stamps = np.arange(1500) / 30
    result = compare(
        chain(stamps, motions, ELSEWHERE),
        chain(stamps, true_motions, Pose.identity()),
        np.tile(claimed * root @ root.T, (1500, 1, 1)),
    )
    assert low <= result.inside_95 <= high


def test_interpolated_truth_matches_single_look_ups_and_skips_gaps():
    truth = chain([0.0, 0.1, 0.2, 2.0, 2.1], wander(5), ELSEWHERE)
    estimate = chain([-1.0, 0.03, 0.15, 1.0, 2.1, 3.0], wander(6), ELSEWHERE)
    pairs = associate(estimate, truth, interpolate=True)
    assert pairs.indices.tolist() == [1, 2, 4]
    for stamp, matrix in zip(pairs.stamps, pairs.truth, strict=True):
        np.testing.assert_allclose(matrix, truth.at(stamp).matrix(), atol=1e-9)


def test_no_common_time_gives_no_comparison():
    early, late = (chain(np.arange(5.0) + start, wander(5), ELSEWHERE) for start in (0, 100))
    assert compare(early, late) is None
    assert compare(early, Trajectory.from_poses([])) is None
    assert share_covered(early.stamps, late.stamps) == 0
    assert share_covered(early.stamps[:2], early.stamps) == 0.4
