"""Everything the estimator knows at one moment, and the ways in which sensors may reshape it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, TypeVar

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.bank import Bank, Observation, weighted_sum, wrapped
from localization_nodes.fusion.models import (
    CTRV,
    MOTION_SIZE,
    TURN,
    V0,
    V1,
    YAW,
    Model,
    X,
    Y,
    Z,
)

UNKNOWN_POSITION = 1000.0**2
UNKNOWN_SPEED = 15.0**2
UNKNOWN_ANGLE = 10.0**2
SILENCE = 2.5  # Seconds after which a sensor no longer counts as live.
_GUESSES = 8

_Shared = TypeVar("_Shared", bound="Shallow")


class Shallow:
    """Cheap to copy, since every step works on a copy."""

    def copy(self: _Shared) -> _Shared:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin


class Frame(Enum):
    """The frame of the state. It is that of whatever places the robot first, so it never jumps."""

    START = "start"
    EARTH = "earth"
    MAP = "map"


class Sensor(Shallow):
    """One sensor's error model, what has been learnt about it, and its health."""

    last = -math.inf
    count = 0
    doubted = 0
    is_doubted = False
    recoveries = 0
    warning = ""

    def prepare(self, state: State, reading: Any) -> None:
        """Called before the state is moved to the reading's time."""

    def fuse(self, state: State, reading: Any) -> None:
        raise NotImplementedError

    def calibration(self, mean: Array) -> dict[str, float]:
        """The estimated errors, for a health report."""
        return {}

    def variance(self, reported: float | None, least: float, most: float) -> float:
        """The reported variance where it is plausible, else `least`."""
        if reported is not None and least <= reported <= most:
            return reported
        if reported is not None and not least / 100 <= reported <= most:
            self.warning = "its covariance is zero or not plausible; using a typical one"
        return least


@dataclass
class State(Shallow):
    """The tie is four states (x, y, z, angle) that take the state's frame to the other one: from
    the map to the Earth, or back. It turns about `pivot`, where the two first met.
    """

    bank: Bank
    kind: int
    kind_with_body: int  # The model to take once a sensor tells which way the body faces.
    drift: Array = field(default_factory=lambda: np.zeros((MOTION_SIZE, 3)))
    sensors: dict[str, Sensor] = field(default_factory=dict)
    time: float = -math.inf
    count: int = 0
    frame: Frame = Frame.START
    is_placed: bool = False
    has_body: bool = False
    has_fix: bool = False
    has_height: bool = False
    tie: int | None = None
    pivot: tuple[float, float] = (0.0, 0.0)
    antenna_reach: float = 0.0
    searched: int = YAW
    compass_offsets: tuple[int, ...] = ()
    moves_sideways: bool = False
    # The variance that measured speed and turn rate gain in a second.
    speed_noise: float = 0.0
    turn_noise: float = 0.0
    # When each kind of knowledge runs out.
    wheels_until: float = -math.inf
    wheel_turn_until: float = -math.inf
    gyro_until: float = -math.inf
    vision_until: float = -math.inf
    wheels_rest_until: float = -math.inf
    map_until: float = -math.inf
    still_until: float = -math.inf
    still_since: float = math.inf
    disowned_at: int = -1  # The count at which all fixes so far were found to be wrong.
    replaced_at: float = -math.inf  # When the pose was last replaced instead of corrected.

    def fork(self) -> State:
        twin = self.copy()
        twin.bank, twin.sensors = self.bank.copy(), self.sensors.copy()
        return twin

    @property
    def model(self) -> Model:
        turns = self.time < self.gyro_until or self.time < self.wheel_turn_until
        return self.kind, self.time < self.wheels_until, turns

    @property
    def has_odometry(self) -> bool:
        return self.time < max(self.wheels_until, self.vision_until, self.still_until)

    @property
    def seconds_still(self) -> float:
        return self.time - self.still_since if self.time < self.still_until else 0.0

    @property
    def mean(self) -> Array:
        """Of the likeliest Gaussian."""
        return self.bank.means[self.bank.best]

    @property
    def covariance(self) -> Array:
        return self.bank.covariances[self.bank.best]

    @property
    def tie_states(self) -> list[int]:
        return [] if self.tie is None else list(range(self.tie, self.tie + 4))

    def correct(self, observation: Observation, weigh: bool = True) -> Array:
        return self.bank.correct(self.model, observation, weigh)

    def add_states(self, errors: Sequence[tuple[float, float, float]]) -> int:
        """Each error is (standard deviation, seconds and metres over which it is renewed)."""
        rows = [(1 / seconds, 1 / metres, sigma**2) for sigma, seconds, metres in errors]
        self.drift = np.vstack((self.drift, rows))
        return self.bank.append([row[2] for row in rows])

    def add_tie(self, tie: Sequence[float], variances: Sequence[float]) -> None:
        self.tie = self.add_states([(0.0, math.inf, math.inf)] * 4)
        self.bank.reset(self.tie_states, tie, variances)

    def use_body(self) -> None:
        """From now on the direction the body faces matters."""
        if self.has_body:
            return
        self.has_body = True
        if self.kind != self.kind_with_body:
            self.kind = self.kind_with_body
            self.forget_velocity()
        if self.has_fix:
            self.search_heading(YAW)

    def forget_velocity(self) -> None:
        sideways = UNKNOWN_SPEED if self.kind < CTRV else 0.0
        self.bank.reset([V0, V1, TURN], 0.0, [UNKNOWN_SPEED, sideways, 0.5**2])

    def place(self, x: float, y: float, z: float | None = None) -> None:
        """Forget the position; the next measurement of it, near here, then sets it."""
        self.bank.reset([X, Y], [x, y], UNKNOWN_POSITION)
        if z is not None:
            self.bank.reset([Z], z, UNKNOWN_POSITION)
        self.is_placed, self.replaced_at = True, self.time

    def forget_heading(self, angle: int = YAW) -> None:
        """What a compass has read stays true: its offset takes up the change."""
        offsets = dict.fromkeys(self.compass_offsets, -1.0) if angle == YAW else {}
        self.bank.select([self.bank.best // self.bank.modes])
        self.bank.widen({angle: 1.0, **offsets}, UNKNOWN_ANGLE)
        if angle == YAW:
            self.replaced_at = self.time
            if self.kind < CTRV and self.has_body:
                self.bank.reset([V0, V1], 0.0, UNKNOWN_SPEED)

    def search_heading(self, angle: int) -> None:
        """Start one hypothesis for each of several headings; motion will tell them apart."""
        self.forget_heading(angle)
        start = self.mean[angle] - sum(wrapped(self.mean[i]) for i in self.compass_offsets[:1])
        self.bank.select([0] * _GUESSES)
        guesses = start + wrapped(np.arange(_GUESSES) * math.tau / _GUESSES)
        width = 0.5 * math.tau / _GUESSES
        guess = weighted_sum({angle: 1.0}, np.repeat(guesses, self.bank.modes), width**2)
        self.correct(guess, weigh=False)
        self.searched = angle
        for offset in self.compass_offsets[:1]:
            self.favour_compass(offset)

    def favour_compass(self, offset: int) -> None:
        """Most compasses are roughly right, but some count from north or from power-on."""
        error = wrapped(self.bank.means[:, offset])
        if self.frame is Frame.MAP:
            if self.tie is None:
                return
            error = wrapped(error - self.bank.means[:, self.tie + 3])
        self.bank.weigh(np.log(0.02 + np.exp(-0.5 * (error / 0.45) ** 2)))
