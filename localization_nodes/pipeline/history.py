"""What the summary and the report need of a run, in bounded memory."""

from collections import Counter
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.health.history import History
from localization_nodes.motion.estimate import Tracking
from localization_nodes.pipeline.chain import FrameResult
from localization_nodes.self_calibration.result import LearntCalibration

MAX_RECORDS = 50_000
_MAX_SAMPLES = 8
_WARM_UP_FRAMES = 3

Item = TypeVar("Item")


class EvenSample(Generic[Item]):
    """Every `stride`-th item of a stream. The stride doubles whenever `limit` would be passed."""

    def __init__(self, limit: int) -> None:
        self.items: list[Item] = []
        self.stride = 1
        self._limit, self._seen = limit, 0

    def add(self, item: Item) -> None:
        if self._seen % self.stride == 0:
            self.items.append(item)
        self._seen += 1
        if len(self.items) > self._limit:
            self.items, self.stride = self.items[::2], 2 * self.stride


class FrameRecord(NamedTuple):
    """Poses are trajectory rows. `deviation` is the root of the position's total variance."""

    stamp: float
    pose: Array
    wheels: Array | None
    motion_covariance: Array
    deviation: float
    tracking: Tracking
    planes: int
    timing_ms: dict[str, float]


class RunHistory:
    """Counts cover every frame. Records do up to `max_records`, and are evenly thinned beyond."""

    def __init__(self, max_records: int = MAX_RECORDS, warnings: Sequence[str] = ()) -> None:
        self.tracking = Counter[Tracking]()
        self.frames_with_wheels = 0
        self.calibration: LearntCalibration | None = None
        self._problems, self._logged = History(), warnings
        self.records = EvenSample[FrameRecord](max_records)
        self.samples = EvenSample[FrameResult](_MAX_SAMPLES)

    def add(self, result: FrameResult) -> None:
        estimate, stamp = result.estimate, result.estimate.stamp
        record = FrameRecord(
            stamp,
            _row(stamp, estimate.pose.mean),
            _row(stamp, result.wheels.pose) if result.wheels else None,
            estimate.motion.covariance,
            float(np.sqrt(np.trace(estimate.pose.covariance[:3, :3]))),
            estimate.tracking,
            len(result.segmentation.segments),
            {**result.timing_ms, "total": sum(result.timing_ms.values())},
        )
        self.records.add(record)
        self.samples.add(result)
        self.calibration = result.calibration
        self._problems.add(stamp, result.findings)
        self.tracking[estimate.tracking] += 1
        self.frames_with_wheels += estimate.used_wheels

    @property
    def frames(self) -> int:
        return self.tracking.total()

    @property
    def tracked(self) -> int:
        return self.frames - self.tracking[Tracking.LOST]

    def warnings(self) -> list[str]:
        """What was logged about the inputs, and then the findings with their times."""
        return [*self._logged, *map(str, self._problems.findings())]

    def in_time(self) -> list[FrameRecord]:
        """The records in the order of `trajectory`, which a clock that jumped back changes."""
        return sorted(self.records.items, key=lambda record: record.stamp)

    def trajectory(self) -> Trajectory:
        return Trajectory.from_rows(np.array([record.pose for record in self.records.items]))

    def wheels(self) -> Trajectory | None:
        rows = [record.wheels for record in self.records.items if record.wheels is not None]
        return Trajectory.from_rows(np.array(rows)) if rows else None

    def motion_covariances(self) -> Array | None:
        """None once the records are thinned, since each belongs to a step of one frame."""
        if self.records.stride > 1:
            return None
        return np.array([record.motion_covariance for record in self.in_time()])

    def timings(self) -> dict[str, Array]:
        """For each stage and their total, rows of (stamp, milliseconds) after warm-up."""
        rows: dict[str, list[tuple[float, float]]] = {}
        for record in self.records.items[_WARM_UP_FRAMES:] or self.records.items[-1:]:
            for stage, milliseconds in record.timing_ms.items():
                rows.setdefault(stage, []).append((record.stamp, milliseconds))
        return {stage: np.array(values) for stage, values in rows.items()}


def _row(stamp: float, pose: Pose) -> Array:
    return np.concatenate(((stamp,), pose.translation, pose.quaternion()))
