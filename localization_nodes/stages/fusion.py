"""GNSS, wheels, IMU and vision into one estimate, as they arrive."""

import logging
import math
from collections import Counter, deque
from dataclasses import dataclass, field

from localization_nodes.fusion.estimate import FusedEstimate, estimate_of, map_tie
from localization_nodes.fusion.estimator import Estimator
from localization_nodes.fusion.measurements import Measurement, order
from localization_nodes.fusion.screening import Screen
from localization_nodes.fusion.state import State
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.settings.fusion import FusionSettings

_log = logging.getLogger(__name__)
_LEAP = 10.0  # Seconds forward that one message cannot move the clock by alone.
_MOST_KEPT = 20_000


@dataclass(frozen=True)
class Health:
    """One sensor. `dropped` counts by cause; `doubted` were down-weighted or rejected."""

    used: int = 0
    doubted: int = 0
    is_doubted: bool = False
    recoveries: int = 0
    silent_for: float = math.inf
    dropped: dict[str, int] = field(default_factory=dict)
    calibration: dict[str, float] = field(default_factory=dict)
    warning: str = ""


def health_of(state: State, dropped: dict[str, Counter[str]]) -> dict[str, Health]:
    report = {name: Health(dropped=dict(causes)) for name, causes in dropped.items()}
    for name, sensor in state.sensors.items():
        report[name] = Health(
            sensor.count,
            sensor.doubted,
            sensor.is_doubted,
            sensor.recoveries,
            state.time - sensor.last,
            dict(dropped.get(name, {})),
            {key: float(value) for key, value in sensor.calibration(state.mean).items()},
            sensor.warning,
        )
    return dict(sorted(report.items()))


class FusionStage:
    """Call `process` with each measurement, in any order within `settings.late_window`."""

    def __init__(self, settings: FusionSettings) -> None:
        self._settings = settings
        self._estimator = Estimator(settings.filter, settings.model)
        self._screen = Screen(settings.datum, settings.muted)
        self._warned: set[tuple[str, str]] = set()
        self._astray: list[Measurement] = []
        self.restarts = 0
        self._reported = -math.inf
        self._start(settings.map_tie)

    def process(self, measurement: Measurement) -> FusedEstimate | None:
        """The estimate, if time has moved on. Stamps rise strictly, until the clock jumps back."""
        self.add(measurement)
        if not self._state.time > self._reported:
            return None
        self._reported = self._state.time
        return self.estimate()

    def add(self, measurement: Measurement) -> None:
        """`process`, for callers that want estimates less often than measurements come."""
        datum = self._screen.datum
        reading = self._screen.passed(measurement)
        if datum and datum is not self._screen.datum:
            self._restart("the fixes are far from the first one", ())
        if reading is None:
            return
        lead = reading.stamp - self._state.time if self._state.count else 0.0
        if -self._settings.late_window <= lead <= _LEAP:
            self._drop_astray()
            self._insert(reading)
        else:
            self._follow_clock(reading)

    def estimate(self) -> FusedEstimate | None:
        return estimate_of(self._state) if self._state.count else None

    def health(self) -> dict[str, Health]:
        return health_of(self._state, self._screen.dropped)

    def mute(self, sensors: tuple[str, ...]) -> None:
        """Ignore these sensors from now on, and no others."""
        self._screen.muted = sensors

    @property
    def time(self) -> float:
        return self._state.time

    @property
    def datum(self) -> Datum | None:
        return self._screen.datum

    @property
    def map_tie(self) -> tuple[float, ...]:
        return map_tie(self._state)

    def _start(self, tie: tuple[float, ...]) -> None:
        self._state = self._estimator.start(tie)
        # Each recent reading, with the state before it.
        self._history: deque[tuple[Measurement, State]] = deque(maxlen=_MOST_KEPT)
        self._reported = -math.inf

    def _restart(self, cause: str, tie: tuple[float, ...]) -> None:
        _log.warning("%s; starting again", cause)
        self.restarts += 1
        self._start(tie)

    def _insert(self, reading: Measurement) -> None:
        """Go back to the reading's place in time, and fuse everything from there again."""
        history, key, later = self._history, order(reading), 0
        while later < len(history) and order(history[-1 - later][0]) > key:
            later += 1
        if later < len(history) and order(history[-1 - later][0]) == key:
            return self._screen.drop(reading, "duplicate")
        if later == _MOST_KEPT:
            return self._screen.drop(reading, "late")
        state = history[-later][1] if later else self._state
        steps = []
        for due in (reading, *(history[-back][0] for back in range(later, 0, -1))):
            steps.append((due, state))
            state = self._estimator.step(state, due)
        for _ in range(later):
            history.pop()
        history.extend(steps)
        self._state = state
        while history[0][0].stamp < state.time - self._settings.late_window - 1e-6:
            history.popleft()
        warning = state.sensors[reading.sensor].warning
        if warning and (reading.sensor, warning) not in self._warned:
            self._warned.add((reading.sensor, warning))
            _log.warning("%s: %s", reading.sensor, warning)
        return None

    def _follow_clock(self, reading: Measurement) -> None:
        """One stray stamp is a fault; stray stamps and no others mean the clock has jumped."""
        is_back = reading.stamp < self._state.time
        if self._astray and (self._astray[0].stamp < self._state.time) != is_back:
            self._drop_astray()
        self._astray.append(reading)
        span = reading.stamp - self._astray[0].stamp
        if span < -_LEAP or len(self._astray) > _MOST_KEPT:
            self._astray.pop()
            self._drop_astray()
            self._astray.append(reading)
        elif (len(self._astray) >= 3 and span >= 1.0) if is_back else span >= 0.5:
            waiting, self._astray = sorted(self._astray, key=order), []
            if is_back:
                self._restart("time jumped back", self.map_tie or self._settings.map_tie)
            for due in waiting:
                self._insert(due)

    def _drop_astray(self) -> None:
        for reading in self._astray:
            self._screen.drop(reading, "late" if reading.stamp < self._state.time else "early")
        self._astray.clear()
