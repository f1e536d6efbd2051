"""Landmark management: adding features to the filter, rejecting and removing them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.filter import InverseDepthFilter

_MAX_REJECTIONS = 3
_RATE_SECONDS = 0.1


@dataclass(frozen=True, eq=False, slots=True)
class Landmarks:
    """Features whose distance is known: `ids` (n,), `positions` (n, 3), `covariances` (n, 3, 3)."""

    ids: Array
    positions: Array
    covariances: Array

    def rows(self) -> Array:
        """Each one's position, then its deviations along the same axes."""
        return np.hstack((self.positions, np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))))


@dataclass(slots=True)
class _Feature:
    id: int
    last_seen: int
    rejections: int = 0


class BearingSlam:
    """Holds at most `capacity` features, so that a step's cost is bounded."""

    def __init__(self, ekf: InverseDepthFilter, capacity: int) -> None:
        self._filter, self._capacity = ekf, capacity
        self._features: list[_Feature] = []
        self._steps, self._turn_rate = 0, 0.0
        self._has_moved = False

    @property
    def ids(self) -> list[int]:
        """By slot."""
        return [feature.id for feature in self._features]

    @property
    def pose(self) -> UncertainPose:
        return self._filter.pose

    def expected(self) -> Array:
        """Unit directions (n, 3) to the features of `ids`, along the base's axes."""
        return self._filter.expected(np.arange(len(self._features)))

    def move(self, step: Pose, seconds: float) -> None:
        forward, left, turn = *step.translation[:2], step.euler()[2]
        # Rates over shorter times than this are mostly the encoders' rounding.
        change = (turn - self._turn_rate * seconds) / max(seconds, _RATE_SECONDS)
        self._turn_rate += change
        if max(abs(forward), abs(left), abs(turn), 1e-4 * abs(change)) > 1e-9:
            self._filter.predict(forward, left, turn, change)
            self._has_moved = True

    def observe(self, seen: Bearings, drift: float | None = None) -> tuple[int, list[int]]:
        """Gives the number of inliers, and the ids of features rejected for good.

        `drift` is for tracked corners: the angle by which they may have slid since the last call.
        Those that are not seen never return, and are forgotten.
        """
        if drift is not None:
            self._retire(set(self.ids) - set(seen.ids.tolist()))
        self._steps += 1
        slot_of = {number: slot for slot, number in enumerate(self.ids)}
        slots = np.array([slot_of.get(number, -1) for number in seen.ids.tolist()], int)
        known = slots >= 0
        inliers = np.ones(known.sum(), bool)
        # A robot that stands sees the same errors again, which would only feign certainty.
        if known.any() and self._has_moved:
            self._filter.add_track_noise(drift or 0.0)
            inliers, self._has_moved = self._filter.update(slots[known], seen.take(known)), False
        for slot, is_good in zip(slots[known], inliers, strict=True):
            feature = self._features[slot]
            feature.last_seen, feature.rejections = (
                self._steps,
                0 if is_good else feature.rejections + 1,
            )
        rejected = [
            feature.id for feature in self._features if feature.rejections >= _MAX_REJECTIONS
        ]
        self._retire(rejected)
        self._add_features(seen.take(~known))
        return int(inliers.sum()), rejected

    def _retire(self, ids: Collection[int]) -> None:
        slots = [slot for slot, feature in enumerate(self._features) if feature.id not in ids]
        if len(slots) < len(self._features):
            self._filter.keep(np.array(slots, int))
            self._features = [self._features[slot] for slot in slots]

    def landmarks(self) -> Landmarks:
        positions, covariances = self._filter.points()
        placed = np.isfinite(positions).all(axis=1)
        return Landmarks(np.array(self.ids, int)[placed], positions[placed], covariances[placed])

    def _add_features(self, fresh: Bearings) -> None:
        """Those unseen for longest make room."""
        unseen = [feature for feature in self._features if feature.last_seen < self._steps]
        unseen.sort(key=lambda feature: feature.last_seen)
        excess = max(len(self._features) + len(fresh) - self._capacity, 0)
        self._retire({feature.id for feature in unseen[:excess]})
        fresh = fresh.take(np.arange(min(len(fresh), self._capacity - len(self._features))))
        if len(fresh):
            self._filter.add(fresh)
            self._features += [_Feature(number, self._steps) for number in fresh.ids.tolist()]
