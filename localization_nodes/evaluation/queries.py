"""The measures of global localization from single frames."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.evaluation.association import PosePairs
from localization_nodes.evaluation.errors import PoseErrors, rigid_alignment
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.procrustes import nearest_rotation

WRONG = 0.5, math.radians(15.0)
_TRIED = 50


class Trial(NamedTuple):
    """A query's hypotheses, the best first, whether the first was its answer, and the truth."""

    poses: Sequence[Pose]
    is_answered: bool
    truth: Pose


def consensus_alignment(trials: Sequence[Trial]) -> Pose:
    """truth_from_map, fitted to the largest set of first hypotheses that agree on it."""
    firsts = [trial for trial in trials if trial.poses]
    if not firsts:
        return Pose.identity()
    estimate = np.array([trial.poses[0].matrix() for trial in firsts])
    truth = np.array([trial.truth.matrix() for trial in firsts])
    guesses = (truth @ np.linalg.inv(estimate))[:: 1 + len(firsts) // _TRIED]
    agreeing = max((_within(guess @ estimate, truth, WRONG) for guess in guesses), key=np.sum)
    rows = np.flatnonzero(agreeing)
    by_position = rigid_alignment(PosePairs(rows, rows, estimate[rows], truth[rows]))
    if np.linalg.eigvalsh(np.cov(truth[rows, :3, 3].T, bias=True))[1] > 1.0:
        return by_position
    # A short or straight path hardly fixes the rotation, so the orientations do.
    rotation = nearest_rotation(
        np.einsum("nij,nkj->ik", truth[rows, :3, :3], estimate[rows, :3, :3])
    )
    return Pose(rotation, (truth[rows, :3, 3] - estimate[rows, :3, 3] @ rotation.T).mean(axis=0))


def query_measures(
    trials: Sequence[Trial], alignment: Pose, tolerance: tuple[float, float]
) -> dict[str, Any]:
    """A hypothesis is right within `tolerance`, in metres and radians. Shares are of all trials."""
    ranks, errors, right, wrong = [], [], 0, 0
    for trial in (each for each in trials if each.poses):
        poses = np.array([(alignment @ pose).matrix() for pose in trial.poses])
        truth = np.broadcast_to(trial.truth.matrix(), poses.shape)
        is_right = _within(poses, truth, tolerance)
        right += trial.is_answered and is_right[0]
        wrong += trial.is_answered and not _within(poses, truth, WRONG)[0]
        if is_right.any():
            ranks.append(1 + int(is_right.argmax()))
            error = Pose.from_matrix(poses[ranks[-1] - 1]).inverse() @ trial.truth
            errors.append((error.distance, math.degrees(error.angle)))

    def share(count: int) -> float:
        return round(int(count) / max(len(trials), 1), 6)

    means = np.mean(errors, axis=0).round(6).tolist() if errors else [None, None]
    return {
        "queries": len(trials),
        "share_with_hypothesis": share(sum(bool(trial.poses) for trial in trials)),
        "share_some_right": share(len(ranks)),
        "share_first_right": share(ranks.count(1)),
        "mean_rank_of_right": round(float(np.mean(ranks)), 3) if ranks else None,
        "mean_error_m": means[0],
        "mean_error_deg": means[1],
        "share_answered": share(sum(trial.is_answered for trial in trials)),
        "share_answered_right": share(right),
        "share_answered_wrong": share(wrong),
    }


def _within(estimate: Array, truth: Array, limits: tuple[float, float]) -> Array:
    errors = PoseErrors.from_poses(np.zeros(len(truth)), estimate, truth)
    return np.asarray((errors.translation <= limits[0]) & (errors.rotation <= limits[1]))
