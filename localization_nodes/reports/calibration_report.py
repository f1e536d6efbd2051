"""What `localize calibrate` prints, and its page."""

import math
from pathlib import Path

from localization_nodes.calibration.result import Calibration, Quantity
from localization_nodes.reports.chart import Chart, Series
from localization_nodes.reports.page import Block, Section, Table, Text, write_page


def calibration_text(calibration: Calibration) -> str:
    lines = [
        "{:<22}{:>12}  {:<14}{}".format(*_row(each)).rstrip() for each in calibration.quantities
    ]
    lines += [
        f"RMS residual, {r.name}: {r.rms:.3g} {r.unit}".rstrip() for r in calibration.residuals
    ]
    return "\n".join(lines + calibration.notes)


def write_calibration_report(
    path: Path, title: str, calibration: Calibration, subtitle: str
) -> None:
    header = ("Quantity", "Value", "Standard deviation", "Unit")
    result: list[Block] = [Table(header, [_row(each) for each in calibration.quantities])]
    result += [Text(note, warning=True) for note in calibration.notes]
    charts = [
        Chart(
            [Series(each.name, each.places, each.values, style="dots")],
            each.place_name,
            each.unit,
            f"The RMS of {len(each.values)} residuals is {each.rms:.3g} {each.unit}.",
        )
        for each in calibration.residuals
    ]
    write_page(path, title, [Section("Result", result), Section("Residuals", charts)], subtitle)


def _row(quantity: Quantity) -> tuple[str, str, str, str]:
    """To two digits of the deviation."""
    name, deviation = quantity.name.replace("_", " "), quantity.deviation
    if deviation is None:
        return name, f"{quantity.value:.3f}", "not measured", quantity.unit
    digits = min(max(1 - math.floor(math.log10(deviation + 1e-12)), 0), 6)
    return name, f"{quantity.value:.{digits}f}", f"+/- {deviation:.{digits}f}", quantity.unit
