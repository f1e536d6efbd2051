"""Blocks that show trajectories, and their errors against the truth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.evaluation.comparison import Comparison
from localization_nodes.reports.chart import BLUE, ORANGE, Chart, Series, extreme_indices
from localization_nodes.reports.page import Block, Table, Text

_MAX_TRACK_POSES = 50_000
_BLACK = "#111111"
_MEASURES = {
    "ate_m": ("ATE, position (cm)", 100.0),
    "ate_deg": ("ATE, rotation (deg)", 1.0),
    "rpe_m": ("RPE, position (cm)", 100.0),
    "rpe_deg": ("RPE, rotation (deg)", 1.0),
}


class PlottedTrack(NamedTuple):
    label: str
    stamps: Array
    positions: Array
    colour: str
    is_dashed: bool = False

    def series(self, x: Array, y: Array) -> Series:
        return Series(self.label, x, y, self.colour, "dashed" if self.is_dashed else "line")


def compared_tracks(estimate: Comparison, wheels: Comparison | None = None) -> list[PlottedTrack]:
    """As aligned with the truth, whose dashes come last so that a good estimate hides none."""
    tracks, stride = [], 1 + len(estimate.stamps) // _MAX_TRACK_POSES
    for label, colour, one in _named(estimate, wheels):
        positions = one.alignment.apply(one.positions[::stride])
        tracks.append(PlottedTrack(label, one.stamps[::stride], positions, colour))
    stamps, positions = estimate.stamps[::stride], estimate.true_positions[::stride]
    return [
        *tracks,
        PlottedTrack("truth", stamps, positions, _BLACK, is_dashed=True),
    ]


def track_charts(tracks: Sequence[PlottedTrack], start: float, caption: str) -> list[Block]:
    """A plan, and the third axis over time: z if the last track is level, else its flattest."""
    extents = np.ptp(tracks[-1].positions, axis=0)
    flat = 2 if extents[2] <= 0.1 * extents.max() else int(np.argmin(extents))
    across, up = (axis for axis in range(3) if axis != flat)
    plan = [one.series(one.positions[:, across], one.positions[:, up]) for one in tracks]
    third = [one.series(one.stamps - start, one.positions[:, flat]) for one in tracks]
    names = "x (m)", "y (m)", "z (m)"
    return [
        Chart(plan, names[across], names[up], caption, equal_axes=True),
        Chart(third, "time (s)", names[flat], "The axis that the plan leaves out."),
    ]


def error_rows(comparison: Comparison) -> list[list[str]]:
    """The name of each measure, then its RMSE, median and maximum."""
    summary = comparison.summary()
    return [
        [name, *(f"{scale * value:.2f}" for value in summary[key].values())]
        for key, (name, scale) in _MEASURES.items()
    ]


def error_caveats(comparison: Comparison) -> list[str]:
    if not comparison.is_straight or not comparison.alignment.angle:
        return []
    return ["The path is nearly straight, so the fit can roll about it and inflate ATE's rotation."]


def error_blocks(estimate: Comparison, wheels: Comparison | None, start: float) -> list[Block]:
    header, rows = ["", "RMSE", "median", "max"], error_rows(estimate)
    if wheels:
        header.append("RMSE of the wheels")
        rows = [[*row, other[1]] for row, other in zip(rows, error_rows(wheels), strict=True)]
    blocks: list[Block] = [Table(header, rows, "RPE is the error of each step between two poses.")]
    blocks += map(Text, error_caveats(estimate))
    for kind, caption in (("absolute", "Error of the pose"), ("relative", "Error of each step")):
        position, rotation = list[Series](), list[Series]()
        for label, colour, one in _named(estimate, wheels):
            errors = getattr(one, kind)
            for chart, sizes, factor in (
                (position, errors.translation, 100.0),
                (rotation, errors.rotation, 180 / np.pi),
            ):
                kept = extreme_indices(sizes)
                chart.append(
                    Series(label, errors.stamps[kept] - start, factor * sizes[kept], colour)
                )
        blocks.append(Chart(position, "time (s)", "cm", f"{caption}: position."))
        blocks.append(Chart(rotation, "time (s)", "degrees", f"{caption}: rotation."))
    return blocks


def _named(estimate: Comparison, wheels: Comparison | None) -> list[tuple[str, str, Comparison]]:
    """In the order of drawing, so that the estimate is on top."""
    return [*([("wheels", ORANGE, wheels)] if wheels else []), ("estimate", BLUE, estimate)]
