"""How far a sensor has turned and travelled by each of its stamps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from localization_nodes.arrays import Array
from localization_nodes.geometry.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class CumulativeMotion:
    """Strictly rising `stamps`. Either running total is None if the sensor does not feel it."""

    stamps: Array
    turned: Array | None
    travelled: Array | None

    @staticmethod
    def from_rates(
        stamps: Array, turn_rates: Array | None, speeds: Array | None
    ) -> CumulativeMotion:
        stamps, first = np.unique(stamps, return_index=True)
        turned, travelled = (
            None if rates is None else cumulative_trapezoid(rates[first], stamps, initial=0.0)
            for rates in (turn_rates, speeds)
        )
        return CumulativeMotion(stamps, turned, travelled)

    @staticmethod
    def from_positions(stamps: Array, positions: Array) -> CumulativeMotion:
        stamps, first = np.unique(stamps, return_index=True)
        lengths = np.linalg.norm(np.diff(positions[first], axis=0), axis=1)
        return CumulativeMotion(stamps, None, np.append(0.0, np.cumsum(lengths)))

    @staticmethod
    def from_trajectory(track: Trajectory, is_base: bool = False) -> CumulativeMotion:
        """A base turns about z and travels along x. Other frames turn about their main axis."""
        stamps, first = np.unique(track.stamps, return_index=True)
        if len(stamps) < 2:
            return CumulativeMotion(stamps, None, None)
        attitudes = Rotation.from_quat(track.quaternions[first])
        turns = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
        steps = attitudes[:-1].inv().apply(np.diff(track.positions[first], axis=0))
        axis = np.eye(3)[2] if is_base else np.linalg.eigh(turns.T @ turns)[1][:, -1]
        lengths = np.linalg.norm(steps, axis=1) * (np.sign(steps[:, 0]) if is_base else 1.0)
        return CumulativeMotion(
            stamps, *(np.append(0.0, np.cumsum(each)) for each in (turns @ axis, lengths))
        )

    def unsigned(self) -> CumulativeMotion:
        """With reversing counted as travel too."""
        if self.travelled is None:
            return self
        lengths = np.abs(np.diff(self.travelled, prepend=self.travelled[0]))
        return CumulativeMotion(self.stamps, self.turned, np.cumsum(lengths))
