"""Synchronization by stamps alone, so that a recording and a live stream pair alike."""

from bisect import bisect_left
from dataclasses import replace
from typing import Generic, TypeVar

from localization_nodes.geometry.wheels import WheelReading

Item = TypeVar("Item")

# A stamp this far behind the newest means that the clock restarted, as when a bag loops.
TIME_JUMP = 2.0
MAX_WHEEL_GAP = 2.0
# Seconds. Over a shorter time, encoder ticks and jittering stamps swamp a velocity.
VELOCITY_WINDOW = 0.05


class Timeline(Generic[Item]):
    """The newest `capacity` items of one stream, in order of their stamps."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._stamps: list[float] = []
        self._items: list[Item] = []

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, stamp: float, item: Item) -> None:
        if self._stamps and stamp < self._stamps[-1] - TIME_JUMP:
            self._stamps, self._items = [], []
        index = bisect_left(self._stamps, stamp)
        if self._stamps[index : index + 1] != [stamp]:
            self._stamps.insert(index, stamp)
            self._items.insert(index, item)
            del self._stamps[: -self._capacity], self._items[: -self._capacity]

    def forget_before(self, stamp: float) -> None:
        """Drop what cannot be a neighbour of `stamp` or of any later time."""
        index = max(bisect_left(self._stamps, stamp) - 1, 0)
        del self._stamps[:index], self._items[:index]

    def has_reached(self, stamp: float) -> bool:
        """Whether later items can no longer change the answers for `stamp`."""
        return bool(self._stamps) and self._stamps[-1] >= stamp

    def around(self, stamp: float) -> list[tuple[float, Item]]:
        """The item at `stamp`, or else the one before and the one after, where they exist."""
        index = bisect_left(self._stamps, stamp)
        is_exact = self._stamps[index : index + 1] == [stamp]
        span = slice(index if is_exact else max(index - 1, 0), index + 1)
        return list(zip(self._stamps[span], self._items[span], strict=True))

    def nearest(self, stamp: float, tolerance: float) -> tuple[float, Item] | None:
        near = [entry for entry in self.around(stamp) if abs(entry[0] - stamp) <= tolerance]
        return min(near, key=lambda entry: abs(entry[0] - stamp), default=None)


class WheelHistory(Timeline[WheelReading]):
    """Recent wheel odometry."""

    def __init__(self) -> None:
        super().__init__(capacity=2000)

    def at(self, stamp: float) -> WheelReading | None:
        """Interpolated between two readings; None outside them or in a long gap."""
        reading, before = self._interpolated(stamp), self._interpolated(stamp - VELOCITY_WINDOW)
        if reading is None or before is None:
            return reading
        return replace(reading, velocity=before.pose.local(reading.pose) / VELOCITY_WINDOW)

    def _interpolated(self, stamp: float) -> WheelReading | None:
        near = [reading for _, reading in self.around(stamp)]
        if len(near) < 2:
            return near[0] if near and near[0].stamp == stamp else None
        before, after = near
        gap = after.stamp - before.stamp
        if gap > MAX_WHEEL_GAP:
            return None
        fraction = (stamp - before.stamp) / gap
        covariance = after.covariance
        if before.covariance is not None and covariance is not None:
            covariance = before.covariance + fraction * (covariance - before.covariance)
        return WheelReading(stamp, before.pose.interpolate(after.pose, fraction), covariance)
