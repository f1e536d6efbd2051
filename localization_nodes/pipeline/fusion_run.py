"""Measurements in; a filtered and a smoothed track out."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.fusion.estimate import FusedEstimate, estimate_of, map_tie
from localization_nodes.fusion.estimator import Estimator
from localization_nodes.fusion.measurements import (
    Fix,
    LocalFix,
    MapPose,
    Measurement,
    Motion,
    Wheels,
    order,
)
from localization_nodes.fusion.screening import Screen, is_muted, is_possible
from localization_nodes.fusion.smoother import Smoother
from localization_nodes.fusion.track import Track
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.pipeline.progress import progress
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.stages.fusion import Health, health_of


@dataclass(frozen=True, eq=False)
class Fused:
    """`fixes` has rows of time, east, north, and 1 where the fix was doubted."""

    filtered: Track
    smoothed: Track
    fixes: Array
    health: dict[str, Health]
    map_tie: tuple[float, ...]


def fuse(measurements: Iterable[Measurement], settings: FusionSettings) -> Fused:
    """The filtered track is causal: what the node would have published."""
    # A stamp of NaN would spoil the order of the others.
    ordered = sorted((each for each in measurements if not math.isnan(each.stamp)), key=order)
    screen = Screen(settings.datum or _datum(ordered, settings), settings.muted)
    readings = list(_screened(ordered, screen))
    wanted = _rows_wanted(readings)
    if not any(wanted):
        raise InputError("the input has no usable fix, odometry or pose; see the warnings above")
    datum = screen.datum if any(isinstance(each, LocalFix) for each in readings) else None

    estimator = Estimator(settings.filter, settings.model)
    state = estimator.start(settings.map_tie)
    smoother = Smoother(estimator, state, readings)
    fixes: list[tuple[float, ...]] = []

    def estimates() -> Iterator[FusedEstimate]:
        nonlocal state
        with progress(smoother.forward(), len(readings), "fusing") as states:
            for state, reading, is_wanted in zip(states, readings, wanted, strict=True):
                if isinstance(reading, LocalFix):
                    is_doubted = state.sensors[reading.sensor].is_doubted
                    fixes.append((reading.stamp, reading.east, reading.north, is_doubted))
                if is_wanted:
                    yield estimate_of(state)

    datum = datum or (screen.datum if settings.map_tie else None)
    filtered = Track.from_estimates(estimates(), datum)
    if settings.filter == "particle":  # Its particles share too few ancestors to smooth along.
        kalman = Estimator("ekf", settings.model)
        smoother = Smoother(kalman, kalman.start(settings.map_tie), readings)
        for _ in smoother.forward():
            pass
    with progress(smoother.backward(wanted), len(filtered), "smoothing") as backwards:
        smoothed = Track.from_estimates(backwards, datum)
    health = health_of(state, screen.dropped)
    return Fused(filtered, smoothed, np.reshape(fixes, (-1, 4)), health, map_tie(state))


def reference_rows(fixes: Iterable[Measurement], datum: Datum) -> Array:
    """Rows of time, east and north, as `Track.score` takes them."""
    usable = (each for each in fixes if isinstance(each, Fix) and is_possible(each))
    rows = np.reshape(sorted((f.stamp, f.latitude, f.longitude) for f in usable), (-1, 3))
    return np.column_stack((rows[:, 0], *datum.to_local(rows[:, 1], rows[:, 2])))


def _datum(ordered: list[Measurement], settings: FusionSettings) -> tuple[float, ...]:
    """The first fix that is not wildly off."""
    fixes = [
        each
        for each in ordered
        if isinstance(each, Fix) and is_possible(each) and not is_muted(each.sensor, settings.muted)
    ][:1000]
    if not fixes:
        return ()
    typical = sorted(fixes, key=lambda fix: fix.latitude)[len(fixes) // 2]
    around = Datum(typical.latitude, typical.longitude)
    first = next(f for f in fixes if np.hypot(*around.to_local(f.latitude, f.longitude)) < 50_000)
    altitude = first.altitude or 0.0
    return first.latitude, first.longitude, altitude if abs(altitude) < 1e5 else 0.0


def _screened(ordered: list[Measurement], screen: Screen) -> Iterator[Measurement]:
    last = None
    for measurement in ordered:
        if order(measurement) == last:
            screen.drop(measurement, "duplicate")
        elif (reading := screen.passed(measurement)) is not None:
            last = order(reading)
            yield reading


def _rows_wanted(readings: list[Measurement]) -> list[bool]:
    """True for the last reading at each stamp of odometry (else of position) from the first fix."""
    start = next((each.stamp for each in readings if isinstance(each, LocalFix)), -np.inf)
    stamps: set[float] = set()
    for kind in (Wheels, Motion, LocalFix | MapPose):
        stamps = stamps or {e.stamp for e in readings if isinstance(e, kind) and e.stamp >= start}
    following = [each.stamp for each in readings[1:]] + [np.inf]
    pairs = zip(readings, following, strict=False)
    return [each.stamp in stamps and later > each.stamp for each, later in pairs]
