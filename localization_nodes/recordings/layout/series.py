"""Finding the numbered images of each kind, in a folder or just below it."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.formats.depth_file import read_depth_pixels
from localization_nodes.recordings.image_sequence import IMAGE_SUFFIXES, images_in

_SUFFIXES = IMAGE_SUFFIXES | {".npy"}
# For each kind, what names contain, the likeliest first.
_WORDS = {
    "confidence": ("confidence", "conf"),
    "depth": ("depth",),
    "colour": ("rgb", "color", "colour", "image", "img", "frame"),
}
# Pictures made from depth, and other channels.
_DERIVED = re.compile(r"vis|preview|colou?r(ized|ised|map)|label|mask|instance|normal|infra|thumb")
_DIGITS = re.compile(r"\d+")


@dataclass(frozen=True)
class ImageSeries:
    """Files in natural order, whose names differ only in their numbers, as `pattern` shows."""

    pattern: str
    files: list[Path]


def find_series(folder: Path) -> dict[str, list[ImageSeries]]:
    """By kind, those that fit it best. More than one means that the names cannot decide."""
    ranked: dict[str, dict[tuple[int, ...], list[ImageSeries]]] = defaultdict(dict)
    for series in _all_series(folder):
        if kind := _kind(series):
            ranked[kind].setdefault(_rank(series, kind), []).append(series)
    return {kind: ranks[min(ranks)] for kind, ranks in ranked.items()}


def _all_series(folder: Path) -> list[ImageSeries]:
    groups = defaultdict(list)
    for place in (folder, *sorted(filter(Path.is_dir, folder.glob("[!.]*")))):
        for file in images_in(place, _SUFFIXES):
            if _DIGITS.search(file.stem):
                name = re.sub(r"\d+(\.\d+)?", "#", file.stem).lower() + ".npy" * (
                    file.suffix == ".npy"
                )
                groups[name if place == folder else f"{place.name}/{name}"].append(file)
    return [ImageSeries(pattern, files) for pattern, files in groups.items()]


def _kind(series: ImageSeries) -> str | None:
    pattern = series.pattern.lower()
    if _DERIVED.search(pattern):
        return None
    # The file's own name outranks its folder's, as in rgbd/depth_001.png.
    for text in (pattern.rpartition("/")[2].replace("frame", ""), pattern):
        for kind, words in _WORDS.items():
            if any(word in text for word in words):
                return "depth" if kind == "colour" and holds_depth(series.files[0]) else kind
    return "depth" if "/" not in pattern and holds_depth(series.files[0]) else None


def holds_depth(file: Path) -> bool:
    with suppress(InputError):
        pixels = read_depth_pixels(file)
        return pixels.ndim == 2 and pixels.itemsize > 1
    return False


def _rank(series: ImageSeries, kind: str) -> tuple[int, ...]:
    place, _, name = series.pattern.lower().rpartition("/")
    words = _WORDS[kind]
    first = next((i for i, word in enumerate(words) if word in f"{place}/{name}"), len(words))
    is_plain = place.removesuffix("s") in ("", *words)
    is_registered = "align" in place or "regist" in place
    is_picture = kind == "depth" and not holds_depth(series.files[0])
    return (
        is_picture,
        first,
        len(series.files) == 1,
        not is_plain,
        not is_registered,
        name.endswith(".npy"),
    )
