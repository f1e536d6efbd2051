"""GNSS, wheels, IMU and vision into one estimate, as they arrive."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.cross_check import CrossCheck
from localization_nodes.fusion.estimate import FusedEstimate, estimate_of, map_tie
from localization_nodes.fusion.estimator import Estimator
from localization_nodes.fusion.host_clock import HostClock
from localization_nodes.fusion.imu import body_rates
from localization_nodes.fusion.measurements import Measurement, order
from localization_nodes.fusion.screening import NOTHING_USABLE, Screen
from localization_nodes.fusion.smoother import smoothed
from localization_nodes.fusion.state import Frame
from localization_nodes.fusion.timeline import ReadingLog, StateHistory
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.settings.fusion import FusionSettings

_log = logging.getLogger(__name__)
_LEAP = 10.0  # Seconds forward that one message cannot move the clock by alone.
_MOST_ASTRAY = 20_000
_LONGEST_EXTRAPOLATION = 0.1  # Seconds; beyond it the filter predicts.
_WARNING_SECONDS = 1.0


@dataclass(frozen=True)
class Health:
    """One sensor. `dropped` counts by cause; `doubted` were down-weighted or rejected.

    `warning` names what is wrong with it, and `advice` a setting that would apply what was learnt.
    """

    used: int = 0
    doubted: int = 0
    is_doubted: bool = False
    recoveries: int = 0
    silent_for: float = math.inf
    dropped: dict[str, int] = field(default_factory=dict)
    calibration: dict[str, float] = field(default_factory=dict)
    warning: str = ""
    advice: str = ""


class FusionStage:
    """Call `process` with each measurement, in any order within `settings.late_window`.

    What it does not log, `health` still tells.
    """

    def __init__(
        self, settings: FusionSettings, logs_warnings: bool = True, logs_drops: bool = True
    ) -> None:
        self._settings, self._logs_warnings = settings, logs_warnings
        self._estimator = _estimator(settings, settings.filter, is_live=True)
        self._screen = Screen(settings.datum, settings.muted, logs_drops)
        self._clock, self._checks = HostClock(settings.late_window), CrossCheck()
        self.used: Counter[str] = Counter()  # Readings, by sensor.
        self._last: dict[str, float] = {}
        self._remarks: dict[str, str] = {}
        self._warned: set[tuple[str, str]] = set()
        self._astray: list[Measurement] = []
        self._skew = math.nan  # The newest reading's stamp less its arrival.
        self._reported = -math.inf
        self.restarts = 0
        self._start(settings.map_tie)

    def process(self, measurement: Measurement) -> FusedEstimate | None:
        """The estimate, if time has moved on. Stamps rise strictly, until the clock jumps back."""
        self.add(measurement)
        if not self.time > self._reported:
            return None
        self._reported = self.time
        return self.estimate()

    def add(self, measurement: Measurement, arrival: float | None = None) -> Measurement | None:
        """`process`, for callers that want estimates less often than measurements come.

        Returns the reading on the stage's clock and datum, if it had a place in time.
        """
        datum, arrival = self._screen.datum, measurement.arrival if arrival is None else arrival
        screened = self._screen.passed(measurement)
        if datum and datum is not self._screen.datum:
            self._restart("the fixes are far from the first one", ())
        if screened is None:
            return None
        reading = self._clock.restamped(screened, arrival)
        if reading is None:
            self._screen.drop(screened, "unsynchronized")
            return None
        skew = math.nan if arrival is None else reading.stamp - arrival
        lead = reading.stamp - self.time if self.time > -math.inf else 0.0
        is_in_step = lead <= _LEAP or abs(skew - self._skew) < 1.0  # As after a real pause.
        if lead < -self._settings.late_window or not is_in_step:
            self._follow_clock(reading)
            return None
        self._drop_astray()
        self._skew = skew
        self._insert(reading)
        return reading

    def estimate(self, at: float | None = None) -> FusedEstimate | None:
        """At the newest stamp, or predicted to a later one."""
        state, stamp = self._timeline.state(), self.time if at is None else at
        if not state.count:
            return None
        if stamp - state.time > _LONGEST_EXTRAPOLATION:
            state = state.fork()
            self._estimator.predict(state, stamp)
        return estimate_of(state, stamp)

    def rates(self) -> tuple[Array, Array]:
        """The base's angular velocity and its acceleration without gravity, in its own axes."""
        return body_rates(self._timeline.state())

    def health(self) -> dict[str, Health]:
        state, report = self._timeline.state(), {}
        mean, covariance = state.mixture.moments()
        for name in sorted({*self._screen.dropped, *self.used}):
            health = Health(
                self.used[name],
                silent_for=self.time - self._last.get(name, -math.inf),
                dropped=dict(self._screen.dropped.get(name, {})),
                warning="; ".join(self._warnings(name) or self._nothing_usable(name)),
            )
            if sensor := state.sensors.get(name):
                figures = sensor.calibration(state, mean)
                health = replace(
                    health,
                    doubted=sensor.doubted,
                    is_doubted=sensor.is_doubted,
                    recoveries=sensor.recoveries,
                    calibration={key: float(value) for key, value in figures.items()},
                    advice=sensor.advice(state, mean, covariance),
                )
            report[name] = health
        return report

    def is_doubted(self, sensor: str) -> bool:
        """Whether its newest reading was left out or rejected."""
        known = self._timeline.state().sensors.get(sensor)
        return known is None or known.is_doubted or self._is_left_out.get(sensor, False)

    def mute(self, sensors: tuple[str, ...]) -> None:
        """Ignore these sensors from now on, and no others."""
        self._screen.muted = sensors

    def smooth(
        self, played: Iterable[tuple[Measurement, float]], stamps: Array
    ) -> Iterator[FusedEstimate]:
        """Estimates round `stamps`, last first, from the readings and arrivals that it was given.

        They are read from the start as it has learnt to read them. Particles share too few
        ancestors to smooth along, so the EKF stands in for them.
        """
        settings, datum = self._settings, self.datum
        place = (datum.latitude, datum.longitude, datum.altitude) if datum else ()
        twin = FusionStage(
            settings.model_copy(update={"datum": place}), logs_warnings=False, logs_drops=False
        )
        twin._checks = self._checks.in_hindsight()
        log = twin._timeline = ReadingLog(twin._timeline)
        for reading, arrival in played:
            twin.add(reading, arrival)
        name = "ekf" if settings.filter == "particle" else settings.filter
        estimator = _estimator(settings, name, is_live=False)
        start = estimator.start(settings.map_tie)
        levels = start.modes.levels | self._timeline.state().modes.usual_levels
        start.modes = replace(start.modes, levels=levels)
        return smoothed(estimator, start, log.readings(), np.asarray(stamps))

    @property
    def time(self) -> float:
        return self._timeline.time

    @property
    def datum(self) -> Datum | None:
        return self._screen.datum

    @property
    def map_tie(self) -> tuple[float, ...]:
        return map_tie(self._timeline.state())

    @property
    def output_on_earth(self) -> tuple[float, ...] | None:
        """The output frame's east, north, up and yaw from the datum; None while not known."""
        if self._timeline.state().frame is not Frame.MAP:
            return 0.0, 0.0, 0.0, 0.0
        return self.map_tie[:4] or None

    @property
    def clock_offsets(self) -> dict[str, float]:
        """Seconds by which the motion shows stamps to be ahead. Only a replay can mend that."""
        return self._checks.offsets

    def _start(self, tie: tuple[float, ...]) -> None:
        start = self._estimator.start(tie)
        self._timeline = StateHistory(self._estimator, start, self._settings.late_window)
        self._reported = self._warned_at = -math.inf
        self._is_left_out: dict[str, bool] = {}

    def _restart(self, cause: str, tie: tuple[float, ...]) -> None:
        if not isinstance(self._timeline, ReadingLog):
            _log.warning("%s; starting again", cause)
        self.restarts += 1
        self._checks = self._checks.in_hindsight()
        self._start(tie)

    def _insert(self, reading: Measurement) -> None:
        name, revision = reading.sensor, self._checks.revision
        mended = self._checks.mended(reading)
        if self._checks.revision != revision:
            self._timeline.start_over()
        self._is_left_out[name] = mended is None
        if reading.remark:
            self._remarks[name] = reading.remark
        if mended is None:
            self._screen.drop(reading, "left out")
            self._timeline.advance(reading.stamp)
        elif self._timeline.add(mended):
            self.used[name] += 1
            self._last[name] = max(reading.stamp, self._last.get(name, -math.inf))
        else:
            self._screen.drop(reading, "duplicate")
        if self._logs_warnings and self.time >= self._warned_at + _WARNING_SECONDS:
            self._warned_at = self.time
            self._log_warnings()

    def _warnings(self, name: str) -> list[str]:
        sensor = self._timeline.known.sensors.get(name)
        texts = [self._remarks.get(name), self._clock.warnings.get(name)]
        texts += self._checks.warnings(name)
        if sensor and not any(texts):  # What else is wrong would explain the filter's complaint.
            texts.append(sensor.warning)
        return [text for text in texts if text]

    def _nothing_usable(self, name: str) -> list[str]:
        is_hopeless = not self.used[name] and self._screen.dropped[name]["invalid"] > 1
        return [NOTHING_USABLE] * is_hopeless

    def _log_warnings(self) -> None:
        for name in {*self.used, *self._screen.dropped}:
            for warning in self._warnings(name):
                if (name, warning) not in self._warned:
                    self._warned.add((name, warning))
                    _log.warning("%s: %s", name, warning)

    def _follow_clock(self, reading: Measurement) -> None:
        """One stray stamp is a fault; stray stamps and no others mean the clock has jumped."""
        is_back = reading.stamp < self.time
        if self._astray and (self._astray[0].stamp < self.time) != is_back:
            self._drop_astray()
        self._astray.append(reading)
        span = reading.stamp - self._astray[0].stamp
        if span < -_LEAP or len(self._astray) > _MOST_ASTRAY:
            self._astray.pop()
            self._drop_astray()
            self._astray.append(reading)
        elif (len(self._astray) >= 3 and span >= 1.0) if is_back else span >= 0.5:
            waiting, self._astray = sorted(self._astray, key=order), []
            if is_back:
                self._restart("time jumped back", self.map_tie or self._settings.map_tie)
                self._last.clear()
            for due in waiting:
                self._insert(due)

    def _drop_astray(self) -> None:
        for reading in self._astray:
            self._screen.drop(reading, "late" if reading.stamp < self.time else "early")
        self._astray.clear()


def _estimator(settings: FusionSettings, filter_name: str, is_live: bool) -> Estimator:
    model, is_planar, factors = settings.model, settings.planar, settings.noise_factors
    return Estimator(filter_name, model, is_planar, is_live, settings.has_one_frame, factors)
