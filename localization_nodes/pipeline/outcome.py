"""A finished or broken-off run, measured against the truth where there is one."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.evaluation.comparison import Comparison, compare
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.motion.estimate import Tracking
from localization_nodes.pipeline.history import RunHistory
from localization_nodes.pipeline.map_run import MapRun
from localization_nodes.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class RunOutcome:
    """Poses are of the base if `is_of_base`, else of the optical frame. `fault` ended the run."""

    source: Path
    is_of_base: bool
    history: RunHistory
    trajectory: Trajectory
    wheels: Trajectory | None
    accuracy: Comparison | None
    wheel_accuracy: Comparison | None
    fault: str | None
    map_run: MapRun | None = None

    @staticmethod
    def of(
        recording: Recording,
        history: RunHistory,
        truth: Trajectory | None,
        fault: str | None,
        map_run: MapRun | None = None,
    ) -> RunOutcome:
        is_of_base = recording.mount is not None
        trajectory = map_run.trajectory() if map_run else history.trajectory()
        steps = None if map_run else history.motion_covariances()
        wheels = history.wheels() if is_of_base else None
        return RunOutcome(
            recording.path,
            is_of_base,
            history,
            trajectory,
            wheels,
            compare(trajectory, truth, steps) if truth else None,
            compare(wheels, truth) if wheels and truth else None,
            fault,
            map_run,
        )

    @property
    def tracked(self) -> int:
        """In localization, the frames with a pose; else those that odometry did not lose."""
        is_localizing = self.map_run and not self.map_run.is_mapping
        return len(self.trajectory) if is_localizing else self.history.tracked

    def summary(self) -> dict[str, Any]:
        history = self.history
        return {
            "frames": history.frames,
            "tracked": self.tracked,
            "tracking": {state.value: history.tracking[state] for state in Tracking},
            "frames_with_wheels": history.frames_with_wheels,
            "poses_of": "base" if self.is_of_base else "optical",
            "timing_ms": {
                stage: round(float(np.median(rows[:, 1])), 3)
                for stage, rows in history.timings().items()
            },
            "accuracy": self.accuracy.summary() if self.accuracy else None,
            "wheel_accuracy": self.wheel_accuracy.summary() if self.wheel_accuracy else None,
            "map": self.map_run.summary() if self.map_run else None,
            "self_calibration": history.calibration.summary() if history.calibration else None,
            "sample_stride": history.records.stride,
            "fault": self.fault,
            "warnings": history.warnings(),
        }

    def headline(self) -> str:
        parts = [f"{self.tracked} of {self.history.frames} frames tracked"]
        if self.accuracy:
            parts.append(f"ATE {100 * self.accuracy.ate:.1f} cm in {self.accuracy.distance:.1f} m")
        if self.wheel_accuracy:
            parts.append(f"wheels alone {100 * self.wheel_accuracy.ate:.1f} cm")
        if self.map_run and self.map_run.is_mapping:
            return f"{', '.join(parts)}\n{self.map_run.headline()}"
        return ", ".join(parts)
