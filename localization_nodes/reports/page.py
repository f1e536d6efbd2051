"""Self-contained HTML pages. Every text is escaped, so names from users' files stay text."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

import cv2
import jinja2

from localization_nodes import __version__
from localization_nodes.arrays import Array
from localization_nodes.formats.atomic import write_file


class Block(Protocol):
    """A part of a page, shown by the named file in `templates`, which sees it as `block`."""

    template: ClassVar[str]


@dataclass(frozen=True)
class Text:
    template: ClassVar[str] = "text.html"
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Facts:
    """Headline figures, as values by label."""

    template: ClassVar[str] = "facts.html"
    values: dict[str, str]


@dataclass(frozen=True)
class Link:
    """A cell of a table that leads to a file beside the page."""

    text: str
    address: str


@dataclass(frozen=True)
class Table:
    template: ClassVar[str] = "table.html"
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    template: ClassVar[str] = "picture.html"
    content: bytes
    media_type: str
    caption: str = ""
    wide: bool = False

    @staticmethod
    def from_image(image: Array, caption: str = "", *, photo: bool = False) -> Picture:
        """From uint8 RGB or grey. A `photo` is stored as JPEG, anything else as PNG."""
        kind = "jpeg" if photo else "png"
        _, encoded = cv2.imencode(f".{kind}", image[..., ::-1] if image.ndim == 3 else image)
        return Picture(encoded.tobytes(), f"image/{kind}", caption)

    @staticmethod
    def from_figure(figure: Any, caption: str = "") -> Picture:
        """From a Matplotlib figure. For lines and dots, `reports.chart` is much quicker."""
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=120)
        return Picture(buffer.getvalue(), "image/png", caption)

    @property
    def address(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class Section:
    """Pictures and charts flow two to a row; other blocks take the whole width."""

    heading: str
    blocks: Sequence[Block]


def render_page(title: str, sections: Sequence[Section], subtitle: str = "") -> str:
    """Sections without blocks are left out."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=sections, version=__version__
    )


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = "") -> None:
    # A file name can hold bytes that are not UTF-8.
    write_file(path, render_page(title, sections, subtitle).encode(errors="replace"))
