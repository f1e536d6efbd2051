"""Depth images stored as pictures."""

from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.image_file import (
    JPEG_START,
    Bytes,
    check_size,
    decode_image,
    read_bytes,
)

JPEG_DEPTH_MESSAGE = (
    "the depth is JPEG, which keeps 8 lossy bits and destroys the distances; record it raw, as "
    "16-bit PNG or as compressedDepth"
)
_SATURATED = 65535


def read_depth(path: Path, scale: float) -> Array:
    """float32 metres, 0 for no reading. `scale` is the units per metre of a 16-bit image."""
    pixels = read_depth_pixels(path)
    try:
        return to_metres(pixels, scale)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_depth_pixels(path: Path) -> Array:
    """As stored, in a picture or in NumPy's format."""
    try:
        return _array(path) if path.suffix == ".npy" else _pixels(read_bytes(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode_depth(data: Bytes, scale: float) -> Array:
    return to_metres(_pixels(data), scale)


def to_metres(pixels: Array, scale: float) -> Array:
    """A new float32 image from 16-bit units or floating-point metres, in either byte order."""
    if pixels.ndim == 2 and pixels.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            metres = pixels.astype(np.float32, order="C")
            metres[~((metres > 0) & (metres < np.inf))] = 0
        return metres
    if pixels.ndim == 2 and pixels.dtype.kind == "u" and pixels.itemsize == 2:
        metres = np.divide(pixels, np.float32(scale), dtype=np.float32, order="C")
        if pixels.max() == _SATURATED:
            metres[pixels == _SATURATED] = 0
        return metres
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    raise InputError(
        f"not a depth image: it has {channels} channel(s) of {8 * pixels.itemsize} bits; depth "
        "needs one channel of 16-bit integers or 32-bit floats"
    )


def _pixels(data: Bytes) -> Array:
    if data[:3] == JPEG_START:
        raise InputError(JPEG_DEPTH_MESSAGE)
    return decode_image(data)


def _array(path: Path) -> Array:
    try:
        mapped: Array = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"not a whole NumPy array of numbers: {error}") from None
    mapped = mapped[..., 0] if mapped.shape[2:] == (1,) else mapped
    if mapped.ndim != 2:
        raise InputError(f"not a depth image: its shape is {mapped.shape}")
    check_size(*mapped.shape[::-1])
    fits_16_bits = (
        mapped.dtype.kind in "iu"
        and mapped.itemsize > 1
        and 0 <= mapped.min() <= mapped.max() <= _SATURATED
    )
    return np.array(mapped, np.uint16 if fits_16_bits else None)
