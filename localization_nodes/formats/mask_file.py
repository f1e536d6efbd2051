"""Masks: pictures of a camera's view that are black where nothing may be used."""

from pathlib import Path

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.image_file import read_colour


def read_mask(name: str) -> Array | None:
    """True where the view may be used; None for an empty name."""
    if not name:
        return None
    brightness = read_colour(Path(name).expanduser()).max(axis=2)
    if not brightness.any():
        raise InputError(f"{name}: the mask is black all over; make the usable part white")
    # Half of the brightest serves masks of zeros and ones as well as those saved as JPEG.
    return brightness > brightness.max() / 2
