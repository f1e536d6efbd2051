"""An outdoor drive, as GNSS, wheels and an IMU report it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from localization_nodes.arrays import Array
from localization_nodes.fusion.measurements import Fix, Gyro, Heading, Measurement, Wheels, order
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.rotation import rotation_from_vector
from localization_nodes.simulator.simulation import START_STAMP

DATUM = Datum(45.4781, 9.2273, 165.0)
ANTENNA = (-0.3, 0.1, 0.9)
TICK = 0.01
Interval = tuple[float, float]


@dataclass(frozen=True)
class Receiver:
    """Errors along each axis in metres: one that wanders for `seconds`, and a white one."""

    wander: float
    seconds: float
    white: float
    multipath: float
    rate: float = 1.0

    @property
    def sigma(self) -> float:
        return math.hypot(self.wander, self.white)


CONSUMER = Receiver(2.0, 60.0, 0.3, 15.0)
RTK = Receiver(0.015, 30.0, 0.01, 0.5)


@dataclass(frozen=True, eq=False)
class OutdoorDrive:
    """`truth` has rows of time, east, north, yaw, speed and turn rate, one per tick."""

    truth: Array
    measurements: list[Measurement]
    outages: Sequence[Interval]
    multipath: Sequence[Interval]

    def reference(self) -> Array:
        """Rows of time, latitude and longitude, at 10 Hz."""
        time, east, north = self.truth[::10, :3].T
        return np.column_stack((time, *DATUM.to_geodetic(east, north)))

    def inertial(
        self, rate: float = 50.0, mount: Sequence[float] = (0.0, 0.0, 0.0), seed: int = 0
    ) -> list[Gyro]:
        """A consumer six-axis IMU at the base's origin, turned by the rotation vector `mount`."""
        time, _, _, _, speed, turn = self.truth.T
        stamps = time[0] + np.arange(round((time[-1] - time[0]) * rate)) / rate
        zero = np.zeros_like(time)
        exact = zero, zero, turn, np.gradient(speed, TICK), speed * turn, zero + 9.80665
        sampled = np.column_stack([np.interp(stamps, time, column) for column in exact])
        return imu_readings(np.random.default_rng([seed, 12]), stamps, sampled, mount)


def imu_readings(
    random: np.random.Generator, stamps: Array, exact: Array, mount: Sequence[float]
) -> list[Gyro]:
    """From rows of the body's three rates and its specific force."""
    felt = (exact.reshape(-1, 3) @ rotation_from_vector(np.array(mount))).reshape(-1, 6)
    densities, biases = np.repeat([3e-4, 4e-3], 3), np.repeat([0.005, 0.08], 3)
    felt += random.normal(0, biases)
    felt += densities / math.sqrt(stamps[1] - stamps[0]) * random.standard_normal(felt.shape)
    return [
        Gyro(stamp, yaw, tilt_rates=(roll, pitch), force=(x, y, z))
        for stamp, (roll, pitch, yaw, x, y, z) in zip(stamps.tolist(), felt.tolist(), strict=True)
    ]


def outdoor_drive(
    seed: int = 0,
    duration: float = 600.0,
    receiver: Receiver = CONSUMER,
    *,
    outages: Sequence[Interval] | None = None,
    multipath: Sequence[Interval] | None = None,
    rate: float = 10.0,
) -> OutdoorDrive:
    """Intervals are seconds from the start; by default about a tenth of the drive has each.

    The robot starts still and facing anywhere, and now and then stops or reverses.
    """
    random = np.random.default_rng([seed, 11])
    truth = _wander_about(random, duration)
    spells = [_spells(random, duration, 20.0, 45.0), _spells(random, duration, 5.0, 20.0)]
    outages = spells[0] if outages is None else outages
    multipath = spells[1] if multipath is None else multipath
    sampled = truth[:: max(1, round(1 / (rate * TICK)))]
    places = truth[:: round(1 / (receiver.rate * TICK)), :4]
    readings: list[Measurement] = [
        *_wheels(random, sampled, rate),
        *_imu(random, sampled, rate),
        *fixes_along(random, places, receiver, outages, multipath),
    ]
    return OutdoorDrive(truth, sorted(readings, key=order), outages, multipath)


def fixes_along(
    random: np.random.Generator,
    places: Array,
    receiver: Receiver,
    outages: Sequence[Interval] = (),
    multipath: Sequence[Interval] = (),
) -> list[Fix]:
    """From rows of time, east, north and yaw. The receiver does not own up to multipath."""
    time, east, north, yaw = places.T
    shape = (len(places), 3)
    errors = receiver.wander * _gauss_markov(random, shape, receiver.seconds * receiver.rate)
    errors += receiver.white * random.standard_normal(shape)
    for first, last in multipath:
        during = (time - time[0] >= first) & (time - time[0] < last)
        echo = random.standard_normal(3) + 0.3 * _gauss_markov(random, shape, 3 * receiver.rate)
        errors[during] += receiver.multipath * echo[during]
    antenna = east + 1j * north + complex(*ANTENNA[:2]) * np.exp(1j * yaw)
    place = DATUM.to_geodetic(antenna.real + errors[:, 0], antenna.imag + errors[:, 1])
    rows = np.column_stack((time, *place, DATUM.altitude + ANTENNA[2] + 2 * errors[:, 2]))
    sigma = (receiver.sigma, receiver.sigma, 2 * receiver.sigma)
    return [
        Fix(stamp, latitude, longitude, altitude, sigma, ANTENNA)
        for stamp, latitude, longitude, altitude in rows.tolist()
        if not any(first <= stamp - time[0] < last for first, last in outages)
    ]


def _wander_about(random: np.random.Generator, duration: float) -> Array:
    count = round(duration / TICK) + 1
    commands = np.zeros((count, 2))
    tick = round(5 / TICK)
    while tick < count:
        kind = random.choice(["straight", "bend", "stop", "reverse"], p=[0.45, 0.37, 0.1, 0.08])
        speed = {"stop": 0.0, "reverse": -0.5}.get(kind, random.uniform(0.8, 2.0))
        turn = random.uniform(-0.5, 0.5) if kind == "bend" else 0.0
        ticks = round(random.uniform(3, 20 if kind == "straight" else 8) / TICK)
        commands[tick : tick + ticks], tick = (speed, turn), tick + ticks
    ramp = np.full(round(1 / TICK), TICK)
    speeds, turns = (np.convolve(column, ramp)[:count] for column in commands.T)
    yaw = random.uniform(-math.pi, math.pi) + (np.cumsum(turns) - turns / 2) * TICK
    steps = speeds * np.exp(1j * yaw) * TICK
    place = np.cumsum(steps) - steps / 2
    time = np.round(START_STAMP + np.arange(count) * TICK, 6)
    return np.column_stack((time, place.real, place.imag, yaw, speeds, turns))


def _spells(
    random: np.random.Generator, duration: float, shortest: float, longest: float
) -> list[Interval]:
    period = 5 * (shortest + longest)
    starts = np.arange(0.0, duration, period)
    starts += random.uniform(0.2, 0.8, len(starts)) * min(period, duration)
    return [(float(start), float(start + random.uniform(shortest, longest))) for start in starts]


def _gauss_markov(random: np.random.Generator, shape: tuple[int, ...], samples: float) -> Array:
    """Unit variance, correlated over `samples` rows."""
    kept = math.exp(-1 / samples)
    noise = random.standard_normal(shape)
    noise[1:] *= math.sqrt(1 - kept**2)
    return np.asarray(lfilter([1.0], [1.0, -kept], noise, axis=0))


def _wheels(random: np.random.Generator, truth: Array, rate: float) -> list[Wheels]:
    """With wrong wheel sizes and track, and slip; exactly zero when still."""
    time, speed, turn = truth[:, [0, 4, 5]].T
    scale, track, veer = random.normal((1.0, 1.0, 0.0), (0.025, 0.015, 0.003))
    slip = np.sqrt(np.abs(speed) * rate) * random.standard_normal((2, len(time)))
    rows = time, scale * speed + 0.01 * slip[0], track * turn + veer * speed + 0.008 * slip[1]
    return [Wheels(*row) for row in np.column_stack(rows).tolist()]


def _imu(random: np.random.Generator, truth: Array, rate: float) -> list[Gyro | Heading]:
    time, yaw, turn = truth[:, [0, 3, 5]].T
    bias = random.normal(0, 0.005) + 2e-4 * _gauss_markov(random, time.shape, 300 * rate)
    rates = turn + bias + 0.001 * math.sqrt(rate) * random.standard_normal(time.shape)
    iron = random.normal(0, 0.04) * np.cos(yaw + random.uniform(0, math.tau))
    field = 0.08 * _gauss_markov(random, time.shape, 20 * rate)
    headings = yaw + random.normal(0, 0.15) + iron + field + random.normal(0, 0.01, time.shape)
    headings = (headings + math.pi) % math.tau - math.pi
    return [
        *map(Gyro, time.tolist(), rates.tolist()),
        *map(Heading, time.tolist(), headings.tolist()),
    ]
