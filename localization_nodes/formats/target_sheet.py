"""A target as a PDF at true size, one page for each flat panel."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path as Outline

from localization_nodes.formats.atomic import atomic_path
from localization_nodes.markers.layout import Panel, panels_of
from localization_nodes.markers.target import Target

_INCH = 0.0254
_PAPERS = {
    "A4": (0.210, 0.297),
    "A3": (0.297, 0.420),
    "A2": (0.420, 0.594),
    "A1": (0.594, 0.841),
    "A0": (0.841, 1.189),
}
_FOOTER_METRES = 0.016
_SCALE_BAR_METRES = 0.1


def write_sheet(path: Path, target: Target) -> list[str]:
    """Gives the paper of each page."""
    papers = []
    with atomic_path(path) as partial, PdfPages(partial, metadata={"CreationDate": None}) as pages:
        for panel in panels_of(target):
            name, size = _paper(panel)
            pages.savefig(draw_page(panel, size, target.family))
            papers.append(name)
    return papers


def draw_page(panel: Panel, size: tuple[float, float], family: str) -> Figure:
    """The page's coordinates are metres."""
    figure = Figure(figsize=(size[0] / _INCH, size[1] / _INCH))
    page = figure.add_axes((0.0, 0.0, 1.0, 1.0), xlim=(0.0, size[0]), ylim=(0.0, size[1]))
    page.set_axis_off()
    corner = (np.array(size) - panel.size + (0.0, _FOOTER_METRES)) / 2
    # As one shape, so that no hairlines show between neighbouring cells.
    ink = Outline.make_compound_path_from_polys(panel.ink + corner)
    page.add_patch(PathPatch(ink, facecolor="black", linewidth=0))
    page.add_patch(Rectangle((0.012, 0.008), _SCALE_BAR_METRES, 0.001, color="0.4", linewidth=0))
    numbers = " ".join(map(str, panel.ids[:12])) + " ..." * (len(panel.ids) > 12)
    note = f"Print at 100%: this bar is 100 mm long.   {family} {numbers}"
    page.text(0.012, 0.011, note, fontsize=8, color="0.4")
    return figure


def _paper(panel: Panel) -> tuple[str, tuple[float, float]]:
    width, height = panel.size[0], panel.size[1] + _FOOTER_METRES
    for name, (short, long) in _PAPERS.items():
        for size in ((short, long), (long, short)):
            if width <= size[0] and height <= size[1]:
                return name, size
    return f"{1000 * width:.0f}x{1000 * height:.0f} mm", (width, height)
