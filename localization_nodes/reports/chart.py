"""Line and dot charts as inline SVG: sharp at any zoom, and drawn in milliseconds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from localization_nodes.arrays import Array

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d5281b",
    "#cc79a7",
    "#777777",
)
MAX_POINTS = 3000


@dataclass(frozen=True, eq=False)
class Series:
    """A value that is not finite breaks the line. The colour defaults to the palette's next."""

    label: str
    x: Array
    y: Array
    colour: str = ""
    style: Literal["line", "dashed", "dots"] = "line"


@dataclass(frozen=True)
class Axis:
    """Takes values from `low` to `high` to the picture's coordinates from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    @staticmethod
    def around(values: Array, start: float, end: float) -> Axis:
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
        margin = 0.04 * (high - low) if high - low > 1e-9 * max(1.0, abs(high)) else 0.5
        return Axis(low - margin, high + margin, start, end)

    @property
    def unit(self) -> float:
        return (self.high - self.low) / abs(self.end - self.start)

    def with_unit(self, unit: float) -> Axis:
        middle, half = (self.low + self.high) / 2, unit * abs(self.end - self.start) / 2
        return Axis(middle - half, middle + half, self.start, self.end)

    def place(self, values: Array) -> Array:
        return self.start + (values - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        least = 45 * self.unit
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * size for size in (1, 2, 5, 10, 20) if power * size >= least)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        places = self.place(values).round(1)
        return [(place, f"{value:.8g}") for place, value in zip(places, values, strict=True)]


@dataclass(frozen=True)
class Chart:
    """A block of a page. With `equal_axes`, a unit is as long across as it is up."""

    template: ClassVar[str] = "chart.html"
    series: Sequence[Series]
    x_label: str
    y_label: str
    caption: str = ""
    equal_axes: bool = False
    width: ClassVar[int] = 520

    @property
    def height(self) -> int:
        return 420 if self.equal_axes else 300

    def axes(self) -> tuple[Axis, Axis]:
        points = np.vstack([np.zeros((0, 2)), *map(_points, self.series)])
        points = points[np.isfinite(points).all(axis=1)]
        across = Axis.around(points[:, 0], 62, self.width - 12)
        up = Axis.around(points[:, 1], self.height - 42, 8)
        if not self.equal_axes:
            return across, up
        unit = max(across.unit, up.unit)
        return across.with_unit(unit), up.with_unit(unit)

    def colour(self, index: int) -> str:
        return self.series[index].colour or PALETTE[index % len(PALETTE)]

    def path(self, series: Series, across: Axis, up: Axis) -> str:
        points = _points(series)[extreme_indices(np.asarray(series.y))]
        commands, move = [], "M"
        for x, y in zip(across.place(points[:, 0]), up.place(points[:, 1]), strict=True):
            if not math.isfinite(x + y):
                move = "M"
            elif series.style == "dots":
                commands.append(f"M{x:.1f} {y:.1f}h0")
            else:
                commands.append(f"{move}{x:.1f} {y:.1f}")
                move = "L"
        return "".join(commands)


def _points(series: Series) -> Array:
    return np.column_stack((series.x, series.y)).astype(float)


def extreme_indices(values: Array) -> Array:
    """Of the lowest and the highest value in each run of neighbours, so that spikes survive."""
    if len(values) <= MAX_POINTS + 2:
        return np.arange(len(values))
    size = math.ceil(2 * len(values) / MAX_POINTS)
    runs = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(runs))
    kept = (starts + runs.argmin(axis=1), starts + runs.argmax(axis=1), [0, len(values) - 1])
    return np.unique(np.concatenate(kept))
