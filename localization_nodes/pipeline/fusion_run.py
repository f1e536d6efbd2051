"""A recording played through the fusion stage: a filtered and a smoothed track."""

import logging
import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.fusion.measurements import (
    Fix,
    Gyro,
    Heading,
    LocalFix,
    MapPose,
    Measurement,
    Motion,
    Wheels,
)
from localization_nodes.fusion.screening import is_muted, is_possible
from localization_nodes.fusion.state import SILENCE
from localization_nodes.fusion.track import Track, TrackBuilder
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.pipeline.interrupts import interrupts_restored
from localization_nodes.pipeline.playback import Playback
from localization_nodes.pipeline.progress import progress
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.stages.fusion import FusionStage, Health

_log = logging.getLogger(__name__)
_IMU_ROW_SECONDS = 0.045
_MOST_OUTAGE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Fused:
    """`fixes` has rows of time, east, north, 1 where the fix was rejected, and up.

    Without smoothing, `smoothed` is `filtered`.
    """

    filtered: Track
    smoothed: Track
    fixes: Array
    health: dict[str, Health]
    map_tie: tuple[float, ...]

    @property
    def tracks(self) -> dict[str, Track]:
        """Those that were computed, by name."""
        both = {"filtered": self.filtered, "smoothed": self.smoothed}
        return {"filtered": self.filtered} if self.smoothed is self.filtered else both


class FusionInterrupt(KeyboardInterrupt):
    """Carries the filtered track as far as it came, not smoothed."""

    def __init__(self, fused: Fused) -> None:
        super().__init__()
        self.fused = fused


def fuse(
    measurements: Iterable[Measurement], settings: FusionSettings, smooths: bool = True
) -> Fused:
    """The filtered track is causal: what the node would have published.

    Only a clock that the motion shows to be off is mended from the start, by playing again.
    """
    playback = Playback(measurements)
    run = _Run(playback, settings)
    notes = {}
    if not run.is_interrupted and (offsets := run.stage.clock_offsets):
        first = run.stage.health()
        notes = {name: first[name].warning for name in offsets}
        playback = Playback(
            replace(each, stamp=each.stamp - offsets.get(each.sensor, 0.0), arrival=None)
            for each in playback.readings
        )
        run = _Run(playback, settings)
    stage, filtered = run.stage, run.rows.track()
    health = stage.health()
    health |= {name: replace(health[name], warning=note) for name, note in notes.items()}
    for name, each in health.items():
        if each.warning:
            _log.warning("%s: %s", name, each.warning)
    if not len(filtered):
        raise InputError("the input has no usable fix, odometry or pose; see the warnings above")
    fused = Fused(filtered, filtered, np.reshape(run.fixes, (-1, 5)), health, stage.map_tie)
    if run.is_interrupted:
        raise FusionInterrupt(fused)
    if not smooths:
        return fused
    rows = TrackBuilder(filtered.datum)
    try:
        with interrupts_restored():
            estimates = stage.smooth(playback, filtered.stamps)
            with progress(estimates, 2 * len(filtered), "smoothing") as backwards:
                for estimate in backwards:
                    rows.add(estimate)
            return replace(fused, smoothed=rows.track().at(filtered.stamps))
    except KeyboardInterrupt:
        raise FusionInterrupt(fused) from None


def reference_rows(fixes: Sequence[Measurement], datum: Datum | None) -> Array:
    """Rows of time, east, north and up, as `Track.score` takes them."""

    def table(kind: type, *names: str) -> Array:
        usable = (each for each in fixes if isinstance(each, kind) and is_possible(each))
        values = (value for each in usable for value in attrgetter("stamp", *names)(each))
        return np.fromiter((math.nan if v is None else v for v in values), float).reshape(-1, 4)

    rows, places = (
        table(LocalFix, "east", "north", "up"),
        table(Fix, "latitude", "longitude", "altitude"),
    )
    if datum and len(places):
        stamps, latitudes, longitudes, altitudes = places.T
        east, north = datum.to_local(latitudes, longitudes)
        rows = np.column_stack((stamps, east, north, altitudes - datum.altitude))
    return rows[np.argsort(rows[:, 0], kind="stable")]


class _Run:
    """A row at each stamp of odometry from the first fix on. While there is no odometry, one at
    each fix or pose, and others between them by the IMU or through an outage.
    """

    def __init__(self, playback: Playback, settings: FusionSettings) -> None:
        self.stage = FusionStage(settings, logs_warnings=False)
        self.rows, self.fixes = TrackBuilder(None), array("d")
        usable = (r for r in playback.readings if not is_muted(r.sensor, settings.muted))
        kinds = {type(each) for each in usable if is_possible(each)}
        self._odometry = next((kind for kind in (Wheels, Motion) if kind in kinds), None)
        self._has_datum = bool(kinds & {Fix, LocalFix} or settings.map_tie)
        self._start = math.inf if kinds & {Fix, LocalFix} else -math.inf
        self._last_row = -math.inf
        self._last_odometry = math.inf if self._odometry else -math.inf
        self._interval = math.inf  # Between rows, lately.
        self.is_interrupted = False
        try:
            with progress(playback, len(playback.readings), "fusing") as played:
                for _, group in groupby(played, key=lambda pair: pair[1]):
                    self._play(list(group))
        except KeyboardInterrupt:
            if self._last_row == -math.inf:
                raise
            self.is_interrupted = True

    def _play(self, group: list[tuple[Measurement, float]]) -> None:
        if not self._odometry:
            self._fill_outage(group[0][0].stamp)
        taken = [reading for pair in group if (reading := self.stage.add(*pair))]
        if self._has_datum and self.stage.datum != self.rows.datum:
            self.rows.move_to(self.stage.datum)
        for fix in (each for each in taken if isinstance(each, LocalFix)):
            self._start, up = min(self._start, fix.stamp), math.nan if fix.up is None else fix.up
            is_rejected = self.stage.is_doubted(fix.sensor)
            self.fixes.extend((fix.stamp, fix.east, fix.north, is_rejected, up))
        for reading in taken:
            stamp = reading.stamp
            if type(reading) is self._odometry:
                self._last_odometry = stamp
            elif stamp < self._last_odometry + SILENCE or not (
                isinstance(reading, LocalFix | MapPose)
                or (
                    isinstance(reading, Gyro | Heading)
                    and stamp > self._last_row + _IMU_ROW_SECONDS
                )
            ):
                continue
            if stamp > self._last_row > -math.inf:
                self._interval = min(stamp - self._last_row, 1.2 * self._interval)
            self._add_row(stamp)

    def _fill_outage(self, until: float) -> None:
        gap = until - self._last_row
        if max(5 * self._interval, 3.0) < gap < math.inf:
            count = min(round(gap / min(self._interval, 1.0)), _MOST_OUTAGE_ROWS)
            for stamp in np.linspace(self._last_row, until, count + 1)[1:-1].tolist():
                self._add_row(round(stamp, 3))

    def _add_row(self, stamp: float) -> None:
        if stamp >= self._start and stamp > self._last_row and (now := self.stage.estimate(stamp)):
            self._last_row = stamp
            self.rows.add(now)
