"""The bench of Bottaro (2015): a target on a turntable on a rail, measured by each variant.

Poses are reported with x right, y along the optical axis and z up. Yaw is the turn about z, and
distance is the y of the target's origin. The zeros of the turntable and the rail are unknown, so
the mean errors are the biases, and deviations are taken about them. No view is left out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.calibration.result import UndeterminedError
from localization_nodes.geometry.pose import Pose

CHASER_FROM_OPTICAL = Pose(np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]), np.zeros(3))
WORKING_YAWS = (20.0, 70.0)
THRESHOLDS = (0.5, 1.0, 1.5, 2.0, 2.5)


def reading_of(optical_from_target: Pose | None) -> list[float]:
    """x, y, z in metres and roll, pitch, yaw in degrees; NaN where the target was not found."""
    if optical_from_target is None:
        return [np.nan] * 6
    pose = CHASER_FROM_OPTICAL @ optical_from_target
    return [*pose.translation, *np.degrees(pose.euler())]


@dataclass(frozen=True, eq=False)
class BenchRun:
    """The imposed `yaws` and `distances` (n,), and one variant's `readings` (n, 6)."""

    yaws: Array
    distances: Array
    readings: Array

    def __post_init__(self) -> None:
        if self.found.sum() < 3:
            raise UndeterminedError(
                f"the target was found in {self.found.sum()} of {len(self.yaws)} images; check its "
                "description and the camera's calibration"
            )

    @property
    def found(self) -> Array:
        return np.asarray(np.isfinite(self.readings[:, 0]))

    @property
    def yaw_errors(self) -> Array:
        """With the bias still in them. A turntable may count either way round."""
        turns = [np.exp(1j * np.radians(self.readings[:, 5] * way - self.yaws)) for way in (1, -1)]
        errors = max(turns, key=lambda each: round(abs(each[self.found].mean()), 9))
        middle = errors[self.found].mean()
        return np.asarray(np.degrees(np.angle(middle) + np.angle(errors / middle)))

    @property
    def distance_errors(self) -> Array:
        return np.asarray(self.readings[:, 1] - self.distances)

    def summary(self) -> dict[str, Any]:
        yaw, distance, found = self.yaw_errors, self.distance_errors, self.found
        working = found & (self.yaws >= WORKING_YAWS[0]) & (self.yaws <= WORKING_YAWS[1])
        working = working if working.sum() >= 3 else found
        centred = yaw - yaw[working].mean()
        return {
            "views": len(found),
            "found": int(found.sum()),
            "yaw_degrees": _errors(self.yaws[working], yaw[working]),
            "distance_metres": _errors(self.distances[working], distance[working]),
            "pitch_deviation_degrees": _deviation(self.readings[working, 4]),
            "roll_deviation_degrees": _deviation(np.unwrap(self.readings[working, 3], period=360)),
            "yaw_share_below": _shares(centred),
            "rail": self._rail(working),
            "by_distance": [
                {
                    "distance": float(station),
                    "yaw_deviation_degrees": _deviation(yaw[working & (self.distances == station)]),
                    "yaw_share_below": _shares(centred[self.distances == station]),
                }
                for station in np.unique(self.distances)
            ],
            "by_yaw": [self._at_yaw(float(angle), yaw) for angle in np.unique(self.yaws[found])],
        }

    def _at_yaw(self, angle: float, yaw_errors: Array) -> dict[str, Any]:
        views = self.found & (self.yaws == angle)
        roll, pitch = np.unwrap(self.readings[views, 3:5], period=360, axis=0).T
        series = {
            "yaw_error_degrees": yaw_errors[views],
            "pitch_degrees": pitch,
            "roll_degrees": roll,
            "distance_error_metres": self.distance_errors[views],
        }
        spreads = {
            n: {"mean": float(v.mean()), "deviation": _deviation(v)} for n, v in series.items()
        }
        return {"yaw": angle, **spreads}

    def _rail(self, views: Array) -> dict[str, float] | None:
        """The line through the track as seen from above."""
        if np.ptp(self.distances[views]) == 0.0:
            return None
        across, along = self.readings[views, :2].T
        line = np.polyfit(along, across, 1)
        return {
            "misalignment_degrees": float(np.degrees(np.arctan(line[0]))),
            "lateral_deviation_metres": float(np.std(across - np.polyval(line, along))),
        }


def _errors(imposed: Array, errors: Array) -> dict[str, float | None]:
    """`gain` is the slope of the calibration curve: of the measured value by the imposed one."""
    return {
        "bias": float(errors.mean()),
        "deviation": _deviation(errors),
        "largest": float(np.abs(errors - errors.mean()).max()),
        "gain": 1.0 + float(np.polyfit(imposed, errors, 1)[0]) if np.ptp(imposed) else None,
    }


def _deviation(values: Array) -> float | None:
    return float(values.std(ddof=1)) if len(values) > 1 else None


def _shares(errors: Array) -> dict[str, float]:
    """A view without a pose counts as a miss."""
    return {f"{limit:g}": float(np.mean(np.abs(errors) < limit)) for limit in THRESHOLDS}
