"""A trajectory on disk, measured against a true one or against a recording's."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.evaluation.association import BLOCK_POSES, MAX_INTERPOLATED_GAP, part_of
from localization_nodes.evaluation.comparison import Evaluation, compare, share_covered
from localization_nodes.evaluation.errors import share_inside_ellipsoid
from localization_nodes.evaluation.queries import Trial, consensus_alignment, query_measures
from localization_nodes.formats.hypothesis_file import read_hypotheses
from localization_nodes.formats.trajectory_file import read_poses
from localization_nodes.formats.tum import covariance_blocks, read_trajectory
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.offline import files
from localization_nodes.recordings.folder import is_depth_folder
from localization_nodes.recordings.layout.data_sets import data_set_of
from localization_nodes.recordings.layout.frames import find_frames
from localization_nodes.recordings.layout.truth import read_truth
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings

_log = logging.getLogger(__name__)

_MAX_USUAL_ROTATION_ERROR = math.radians(20.0)
_BAG_SUFFIXES = {".bag", ".db3", ".mcap", ".zstd"}


@dataclass(frozen=True, eq=False)
class Truth:
    """`frames` is the number of depth frames, if the truth came from a recording."""

    path: Path
    trajectory: Trajectory
    frames: int | None = None
    is_timed: bool = True

    @staticmethod
    def read(
        path: Path, settings: Settings, camera_file: Path | None = None, names: str = ""
    ) -> Truth:
        if is_depth_folder(path):
            data_set = data_set_of(path)
            depths = find_frames(path, data_set, settings.recording.frame_rate, False).depths
            if (poses := read_truth(path, data_set, depths)) is None:
                raise InputError(f"{path}: it has no groundtruth.txt, and no other poses")
            return Truth(path, poses, len(depths))
        if (path / files.TRAJECTORY).is_file() and not (path / "metadata.yaml").is_file():
            return Truth(path, read_trajectory(path / files.TRAJECTORY))
        if not path.is_dir() and path.suffix not in _BAG_SUFFIXES:
            trajectory, is_timed = read_poses(path, names)
            return Truth(path, trajectory, is_timed=is_timed)
        with open_recording(path, settings.recording, camera_file, settings.depth) as recording:
            poses = recording.ground_truth()
        if poses is None:
            raise InputError(
                f"{path}: no ground truth was found in it; name the topic with "
                "--set recording.ground_truth_topic=TOPIC, or give a TUM trajectory"
            )
        return Truth(path, poses, recording.frame_count)


def evaluate(
    path: Path, truth: Truth, max_difference: float, *, align: bool = True, names: str = ""
) -> Evaluation:
    """`path` is a trajectory, or the folder of a run. `names` stand in for its header."""
    path = path / files.TRAJECTORY if path.is_dir() else path
    estimate, is_timed = read_poses(path, names)
    if not (is_timed and truth.is_timed):
        estimate, truth = _paired_by_row(path, estimate, is_timed, truth)
    comparison = compare(estimate, truth.trajectory, max_difference=max_difference, align=align)
    if comparison is None:
        raise InputError(
            f"{path} ({_span(estimate)}) and {truth.path} ({_span(truth.trajectory)}) have fewer "
            f"than two poses within {max_difference:g} s of each other; check that they are of "
            "one recording and in seconds, or raise --max-time-difference"
        )
    if np.median(comparison.absolute.rotation) > _MAX_USUAL_ROTATION_ERROR:
        _check_quaternion_order(path, estimate, truth, max_difference, align)
    run = path.parent if path.name == files.TRAJECTORY else None
    if run:
        comparison = replace(comparison, inside_95=_share_inside_95(run, estimate, truth))
    counts = _run_counts(run, estimate) if run else None
    if counts or truth.frames:
        tracked, frames = counts or (len(estimate), len(estimate))
        return Evaluation(comparison, tracked / max(frames, truth.frames or 0), "frames")
    # The truth is often sampled faster than the frames, so a pose stands for one frame's time.
    reach = max(max_difference, float(np.percentile(np.diff(estimate.stamps), 10)) * 0.6)
    share = share_covered(estimate.stamps, truth.trajectory.stamps, reach)
    return Evaluation(comparison, share, "true poses")


def evaluate_queries(
    path: Path, truth: Truth, tolerance: tuple[float, float], *, align: bool = True
) -> dict[str, Any] | None:
    """The measures of single-frame queries, if `path` is the folder of `localize relocalize`."""
    if not (path / files.HYPOTHESES).is_file():
        return None
    trials = [
        Trial(query.poses, query.is_answered, pose)
        for query in read_hypotheses(path / files.HYPOTHESES)
        if (pose := truth.trajectory.at(query.stamp, MAX_INTERPOLATED_GAP))
    ]
    if not trials:
        raise InputError(f"{truth.path}: has no poses at the times of the queries in {path}")
    alignment = consensus_alignment(trials) if align else Pose.identity()
    return query_measures(trials, alignment, tolerance)


def _check_quaternion_order(
    path: Path, estimate: Trajectory, truth: Truth, max_difference: float, align: bool
) -> None:
    """Without a header, or with one like q1 to q4, a file cannot say that w comes first."""

    def error(ours: Trajectory, theirs: Trajectory) -> float:
        found = compare(ours, theirs, max_difference=max_difference, align=align)
        return float(np.median(found.absolute.rotation)) if found else math.nan

    def reordered(poses: Trajectory) -> Trajectory:
        return replace(poses, quaternions=np.roll(poses.quaternions, -1, axis=1))

    sample = part_of(estimate, slice(None, None, math.ceil(len(estimate) / BLOCK_POSES)))
    as_read = error(sample, truth.trajectory)
    for file, flag, other in (
        (path, "--columns", error(reordered(sample), truth.trajectory)),
        (truth.path, "--truth-columns", error(sample, reordered(truth.trajectory))),
    ):
        if other < min(as_read / 3, _MAX_USUAL_ROTATION_ERROR):
            _log.warning(
                "%s: its quaternions seem to have w first: the rotation error would then be "
                "%.1f°, not %.1f°. If so, give %s time,x,y,z,qw,qx,qy,qz",
                *(file, math.degrees(other), math.degrees(as_read), flag),
            )


def _paired_by_row(
    path: Path, estimate: Trajectory, is_timed: bool, truth: Truth
) -> tuple[Trajectory, Truth]:
    """Poses without times take those of the other file's rows."""
    if len(estimate) != len(truth.trajectory):
        raise InputError(
            f"{path} has {len(estimate)} poses and {truth.path} has {len(truth.trajectory)}, and "
            "without times they can only be paired row by row; put a times.txt beside the one "
            "that has none"
        )
    stamps = estimate.stamps if is_timed else truth.trajectory.stamps
    paired = replace(truth, trajectory=replace(truth.trajectory, stamps=stamps))
    return replace(estimate, stamps=stamps), paired


def _share_inside_95(run: Path, estimate: Trajectory, truth: Truth) -> float | None:
    """None unless the run has a covariance for each pose."""
    if not (run / files.MOTION_COVARIANCE).is_file():
        return None
    matched = 0

    def blocks() -> Iterator[Array]:
        nonlocal matched
        for stamps, covariances in covariance_blocks(run / files.MOTION_COVARIANCE, BLOCK_POSES):
            if not np.array_equal(stamps, estimate.stamps[matched : matched + len(stamps)]):
                return
            matched += len(stamps)
            yield covariances

    share = share_inside_ellipsoid(estimate, truth.trajectory, blocks())
    return share if matched == len(estimate) else None


def _run_counts(run: Path, estimate: Trajectory) -> tuple[int, int] | None:
    """Tracked and all frames, if there is a summary that can be of this trajectory."""
    with suppress(OSError, ValueError, KeyError, TypeError, OverflowError):
        summary = json.loads((run / files.SUMMARY).read_bytes())
        tracked, frames = int(summary["tracked"]), int(summary["frames"])
        if 0 <= tracked <= len(estimate) <= frames:
            return tracked, frames
    return None


def _span(trajectory: Trajectory) -> str:
    return f"{trajectory.stamps[0]:.3f} to {trajectory.stamps[-1]:.3f} s"
