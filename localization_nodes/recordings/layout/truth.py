"""The poses that come with a folder, all of the optical frame."""

from pathlib import Path

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.formats.matrix_file import read_number_rows
from localization_nodes.formats.trajectory_file import from_matrices, is_rigid, read_poses
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.recordings.image_names import frame_numbers
from localization_nodes.recordings.layout.data_sets import STRAY_SCANNER, DataSet, redwood_log
from localization_nodes.recordings.layout.frames import StampedFiles

_FILES = (
    "groundtruth.txt",
    "groundtruth.csv",
    "ground_truth.txt",
    "ground_truth.csv",
    "traj.txt",
    "*.gt.freiburg",
)


def read_truth(folder: Path, data_set: DataSet | None, depths: StampedFiles) -> Trajectory | None:
    names = (*_FILES, *["odometry.csv"] * (data_set is STRAY_SCANNER))
    file = next(
        filter(Path.is_file, (each for name in names for each in sorted(folder.glob(name)))),
        redwood_log(folder),
    )
    if file is None:
        return _from_pose_files(folder, depths)
    poses, is_timed = read_poses(file)
    if is_timed:
        return poses
    rows = np.array(frame_numbers([image for _, image in depths]))
    if len(poses) == len(depths):
        rows = np.arange(len(depths))
    elif rows.max() >= len(poses):
        raise InputError(f"{file}: its {len(poses)} poses have no times, and fit no frame numbers")
    stamps = np.array([stamp for stamp, _ in depths])
    return Trajectory(stamps, poses.positions[rows], poses.quaternions[rows])


def _from_pose_files(folder: Path, depths: StampedFiles) -> Trajectory | None:
    """A 4x4 matrix for each frame. ScanNet's are infinite where its tracking was lost."""
    stamps, matrices = [], []
    for stamp, image in depths:
        names = f"{image.stem.replace('depth', 'pose')}.txt", f"{image.stem}.txt"
        places = (folder / place / name for place in ("pose", "poses") for name in names)
        files = image.with_name(names[0]), *places
        if file := next(filter(Path.is_file, files), None):
            numbers = [value for _, row in read_number_rows(file, 4) for value in row]
            if len(numbers) != 16:
                raise InputError(f"{file}: expected a 4x4 matrix")
            stamps.append(stamp)
            matrices.append(numbers)
    poses = np.reshape(matrices, (-1, 4, 4))
    if not len(poses) or not (is_known := is_rigid(poses)).any():
        return None
    return from_matrices(np.array(stamps)[is_known], poses[is_known])
