"""Poses over time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Rising stamps (n,), positions (n, 3) and quaternions (n, 4)."""

    stamps: Array
    positions: Array
    quaternions: Array

    @staticmethod
    def from_poses(stamped: Iterable[tuple[float, Pose]]) -> Trajectory:
        rows = [(stamp, *pose.translation, *pose.quaternion()) for stamp, pose in stamped]
        return Trajectory.from_rows(np.array(rows, float).reshape(-1, 8))

    @staticmethod
    def from_rows(rows: Array) -> Trajectory:
        """From rows of `time x y z qx qy qz qw`, in any order of time."""
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return Trajectory(rows[:, 0], rows[:, 1:4], rows[:, 4:8])

    def __len__(self) -> int:
        return len(self.stamps)

    def __iter__(self) -> Iterator[tuple[float, Pose]]:
        return ((float(stamp), self.pose(index)) for index, stamp in enumerate(self.stamps))

    def pose(self, index: int) -> Pose:
        return Pose.from_quaternion(self.positions[index], self.quaternions[index])

    def at(self, stamp: float, max_gap: float = 0.5) -> Pose | None:
        """The interpolated pose; None outside the trajectory or in a gap over `max_gap` seconds."""
        after = int(np.searchsorted(self.stamps, stamp - 1e-6))
        if after < len(self) and self.stamps[after] <= stamp + 1e-6:
            return self.pose(after)
        if after in (0, len(self)):
            return None
        start, end = self.stamps[after - 1], self.stamps[after]
        if end - start > max_gap:
            return None
        return self.pose(after - 1).interpolate(self.pose(after), (stamp - start) / (end - start))
