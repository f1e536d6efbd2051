"""A route driven over time, and its differential-drive odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.simulator.rig import WHEEL_TRACK
from localization_nodes.simulator.routes import smoothed

_TIME_STEP = 0.01
_VELOCITY_SMOOTHING_SECONDS = 0.12
# Metres of error per root metre that a wheel rolls.
_WHEEL_NOISE = 0.0025
# A slipping wheel turns so much more than it rolls, for so many seconds.
_SLIP_RATIOS, _SLIP_SECONDS = (0.1, 0.5), (0.3, 1.0)


@dataclass(frozen=True)
class Pace:
    """Top speeds in m/s and rad/s, and which part of a closed route to drive.

    `start` is a share of the lap. `duration` is in seconds, one lap by default. At `kidnap_at`
    seconds the robot is put down a quarter to three quarters of a lap on, unknown to its wheels.
    """

    speed: float = 0.5
    turn_rate: float = 0.6
    start: float = 0.0
    duration: float | None = None
    kidnap_at: float | None = None

    def __post_init__(self) -> None:
        for name in ("speed", "turn_rate", "duration"):
            value = getattr(self, name)
            if value is not None and not 0.0 < value < math.inf:
                raise InputError(f"the {name.replace('_', ' ')} must be above 0, not {value}")


@dataclass(frozen=True, eq=False)
class PlanarPath:
    """(x, y, yaw) at every time step, and the increment to the next, which leaves out any jump."""

    poses: Array
    increments: Array

    def at(self, time: float) -> Array:
        tick = min(max(int(time / _TIME_STEP + 1e-6), 0), len(self.increments) - 1)
        return np.asarray(self.poses[tick] + (time / _TIME_STEP - tick) * self.increments[tick])


@dataclass(frozen=True, eq=False)
class Drive:
    """The wheels' track starts at their own origin."""

    duration: float
    truth: PlanarPath
    wheels: PlanarPath

    @staticmethod
    def along(route: Array, pace: Pace, random: np.random.Generator) -> Drive:
        steps = np.diff(route, axis=0)
        seconds = np.linalg.norm(steps / (pace.speed, pace.speed, pace.turn_rate), axis=1)
        schedule = np.append(0.0, np.cumsum(seconds))
        lap = float(schedule[-1])
        duration = pace.duration or lap
        times = _TIME_STEP * np.arange(math.ceil(duration / _TIME_STEP) + 2)
        truth = _follow(route, schedule, times + pace.start * lap)
        jump = random.uniform(0.25, 0.75)
        if pace.kidnap_at is not None:
            elsewhere = _follow(route, schedule, times + (pace.start + jump) * lap)
            after = times[:-1, None] >= pace.kidnap_at - 1e-9
            truth = PlanarPath(
                np.where(after, elsewhere.poses, truth.poses),
                np.where(after, elsewhere.increments, truth.increments),
            )
        return Drive(duration, truth, _dead_reckon(truth, random))

    def slipping(self, slips_per_metre: float, random: np.random.Generator) -> Drive:
        """With spells in which the left wheel, the right or both spin."""
        rolled = _wheel_travel(self.wheels)
        chances = slips_per_metre * np.abs(rolled).mean(axis=1)
        for start in np.flatnonzero(random.random(len(rolled)) < chances):
            end = start + round(random.uniform(*_SLIP_SECONDS) / _TIME_STEP)
            wheels = np.array(((1, 0), (0, 1), (1, 1))[random.integers(3)])
            rolled[start:end] *= 1.0 + random.uniform(*_SLIP_RATIOS) * wheels
        return Drive(self.duration, self.truth, _integrate(rolled, WHEEL_TRACK))


def _follow(route: Array, schedule: Array, times: Array) -> PlanarPath:
    laps, within = np.divmod(times, schedule[-1])
    poses = np.column_stack([np.interp(within, schedule, column) for column in route.T])
    poses[:, 2] += laps * (route[-1, 2] - route[0, 2])
    poses = smoothed(poses, _VELOCITY_SMOOTHING_SECONDS / _TIME_STEP)
    return PlanarPath(poses[:-1], np.diff(poses, axis=0))


def _dead_reckon(truth: PlanarPath, random: np.random.Generator) -> PlanarPath:
    """With wrong wheel sizes, a wrong track and slip, as on a robot that nobody calibrated."""
    sizes = random.uniform((0.005, 0.0035, 0.005), (0.02, 0.0045, 0.015))
    scale, imbalance, track_error = sizes * random.choice((-1.0, 1.0), 3)
    rolled = _wheel_travel(truth)
    slip = _WHEEL_NOISE * np.sqrt(np.abs(rolled)) * random.standard_normal(rolled.shape)
    counted = rolled * (1.0 + scale + imbalance * np.array([-0.5, 0.5])) + slip
    return _integrate(counted, WHEEL_TRACK * (1.0 + track_error))


def _wheel_travel(path: PlanarPath) -> Array:
    """(n, 2): how far the left and the right wheel roll in each time step."""
    dx, dy, turn = path.increments.T
    heading = path.poses[:, 2] + turn / 2
    forward = dx * np.cos(heading) + dy * np.sin(heading)
    return np.asarray(forward[:, None] + np.outer(turn, (-WHEEL_TRACK / 2, WHEEL_TRACK / 2)))


def _integrate(rolled: Array, track: float) -> PlanarPath:
    left, right = rolled.T
    forward, turn = (left + right) / 2, (right - left) / track
    heading = np.cumsum(turn) - turn / 2
    increments = np.column_stack((forward * np.cos(heading), forward * np.sin(heading), turn))
    return PlanarPath(np.cumsum(increments, axis=0) - increments, increments)
