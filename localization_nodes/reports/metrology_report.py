"""What `localize calibrate metrology` prints, and its page."""

from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.calibration.metrology import BenchRun
from localization_nodes.reports.chart import Chart, Series
from localization_nodes.reports.page import Block, Section, Table, Text, write_page

_HEADER = ("variant", "found", "yaw bias", "yaw dev.", "dist. bias", "dist. dev.", "under 1 deg")
_LEGEND = (
    "Biases and deviations are in degrees and millimetres, over imposed yaws of 20 to 70 degrees "
    "if there are any. The last column is the share of all views."
)


def metrology_text(summary: dict[str, Any]) -> str:
    lines = [("{:<10}" + "{:>12}" * 6).format(*row) for row in (_HEADER, *_rows(summary))]
    return "\n".join([*lines, _LEGEND, *["The images are simulated."] * summary["simulated"]])


def write_metrology_report(
    path: Path, runs: dict[str, BenchRun], summary: dict[str, Any], subtitle: str
) -> None:
    result: list[Block] = [Table(_HEADER, _rows(summary), _LEGEND)]
    if summary["simulated"]:
        result.append(Text("These images are rendered; a real bench will do worse.", warning=True))
    sections = [
        Section("Result", result),
        Section("Calibration curves", _curves(runs)),
        Section("Uncertainty", _spreads(summary["variants"])),
        Section("Sizing", _sizing(summary["sizing"])),
    ]
    write_page(path, "Marker metrology", sections, subtitle)


def _rows(summary: dict[str, Any]) -> list[list[str]]:
    return [
        [
            name,
            f"{each['found']}/{each['views']}",
            *(f"{each['yaw_degrees'][key]:.3f}" for key in ("bias", "deviation")),
            *(f"{1000 * each['distance_metres'][key]:.2f}" for key in ("bias", "deviation")),
            f"{each['yaw_share_below']['1']:.1%}",
        ]
        for name, each in summary["variants"].items()
    ]


def _curves(runs: dict[str, BenchRun]) -> list[Chart]:
    yaw, distance = "imposed yaw (deg)", "imposed distance (m)"
    plots = (
        (yaw, "measured yaw (deg)", lambda run: (run.yaws, run.readings[:, 5])),
        (yaw, "yaw error (deg)", lambda run: (run.yaws, run.yaw_errors)),
        (distance, "measured distance (m)", lambda run: (run.distances, run.readings[:, 1])),
        (distance, "distance error (mm)", lambda run: (run.distances, 1000 * run.distance_errors)),
    )
    return [
        Chart([Series(name, *pick(run), style="dots") for name, run in runs.items()], across, up)  # type: ignore[no-untyped-call]
        for across, up, pick in plots
    ]


def _spreads(variants: dict[str, Any]) -> list[Chart]:
    def chart(table: str, across: str, keys: tuple[str, ...], factor: float, up: str) -> Chart:
        series = []
        for name, each in variants.items():
            values = each[table]
            for key in keys:
                values = [value[key] for value in values]
            places = np.array([row[table.removeprefix("by_")] for row in each[table]])
            series.append(Series(name, places, factor * np.array(values, float)))
        return Chart(series, across, up)

    yaw, distance = "imposed yaw (deg)", "imposed distance (m)"
    return [
        chart("by_yaw", yaw, ("yaw_error_degrees", "deviation"), 1, "yaw deviation (deg)"),
        chart("by_distance", distance, ("yaw_deviation_degrees",), 1, "yaw deviation (deg)"),
        chart(
            "by_yaw", yaw, ("distance_error_metres", "deviation"), 1e3, "distance deviation (mm)"
        ),
        chart(
            "by_distance", distance, ("yaw_share_below", "0.5"), 100, "yaw errors under 0.5 deg (%)"
        ),
    ]


def _sizing(sizing: dict[str, Any]) -> list[Block]:
    rows = [
        (f"{row['range']:g}", f"{1000 * row['marker_size']:.0f}", f"{1000 * row['resolution']:.2f}")
        for row in sizing["by_range"]
    ]
    advice = (
        f"A whole panel fits the view from {sizing['shortest_range']:.2f} m, and its markers can "
        f"be read up to {sizing['longest_range']:.1f} m. Tilt a flat target "
        f"{sizing['least_tilt_degrees']:.0f} degrees or more from the image plane."
    )
    return [Text(advice), Table(("range (m)", "smallest marker (mm)", "one pixel (mm)"), rows)]
