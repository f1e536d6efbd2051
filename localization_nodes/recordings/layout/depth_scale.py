"""Telling millimetres from TUM's fifths of one, in 16-bit depth images that state no unit."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import KINECT_1
from localization_nodes.errors import InputError
from localization_nodes.formats.depth_file import read_depth_pixels
from localization_nodes.recordings.layout.data_sets import MILLIMETRES, TUM_UNITS

_log = logging.getLogger(__name__)

_SAMPLED_FRAMES = 8
_MIN_DISTINCT_VALUES = 40
# A Kinect's or Xtion's inverse depth comes in equal steps, whose half is its noise model.
_INVERSE_DEPTH_STEP = 2 * KINECT_1.quadratic
_STEP_TOLERANCE = 0.12
_KINECT_WIDTH = 640  # A RealSense at 1280 pixels has steps that would pass for TUM's.
# Indoors, the nearest hundredth of readings and their median, in metres: each is taken as
# log-normal, with a deviation of a factor 1.8. These are round figures, not a fit.
_USUAL_RANGES, _RANGE_LOG_SIGMA = np.array([0.9, 2.0]), math.log(1.8)
_LAYOUT_LOG_ODDS = 2.5  # Twelve to one that the layout's own unit holds.
_SURE_LOG_ODDS = 3.0
_MAX_MEDIAN_METRES = 200.0  # Past any depth camera; as millimetres, nearer than any.


def check_depth_scale(source: Path, files: Sequence[Path], scale: float) -> None:
    """Warn if the values contradict the units per metre that a file or the layout gives."""
    evident = _evident_scale(*_sample(files))
    if evident and not math.isclose(evident[0], scale, rel_tol=_STEP_TOLERANCE):
        _log.warning(
            "%s: depth is taken as %g units per metre, as its camera file or layout has it, but "
            "seems to be %g, since %s; --depth-scale N says which",
            *(source, scale, *evident),
        )


def float_unit(source: Path, files: Sequence[Path]) -> float:
    """The metres in a unit of floating-point depth; 1 for images of integers."""
    with suppress(InputError):
        pixels = read_depth_pixels(files[len(files) // 2])
        readings = pixels[np.isfinite(pixels) & (pixels > 0)] if pixels.dtype.kind == "f" else ()
        if len(readings) and np.median(readings) > _MAX_MEDIAN_METRES:
            _log.warning("%s: its floating-point depth is taken as millimetres", source)
            return 1 / MILLIMETRES
    return 1.0


def infer_depth_scale(source: Path, files: Sequence[Path], usual: float) -> float:
    """Units per metre. `usual` is what the layout suggests; any doubt or other answer is logged."""
    readings, width = _sample(files)
    if not len(readings):
        return usual
    is_sure = True
    if evident := _evident_scale(readings, width):
        scale, reason = evident
    else:
        ranges = np.percentile(readings, (1, 50))
        odds = _range_score(ranges / MILLIMETRES) - _range_score(ranges / TUM_UNITS)
        odds += _LAYOUT_LOG_ODDS if usual == MILLIMETRES else -_LAYOUT_LOG_ODDS
        scale, is_sure = MILLIMETRES if odds > 0 else TUM_UNITS, abs(odds) > _SURE_LOG_ODDS
        reason = f"its median range is then {ranges[1] / scale:.1f} m"
    if scale != usual or not is_sure:
        _log.warning(
            "%s: depth is taken as %g units per metre, since %s; --depth-scale N says otherwise",
            *(source, scale, reason),
        )
    return scale


def _sample(files: Sequence[Path]) -> tuple[Array, int]:
    """Readings from a few 16-bit images, and their width."""
    images = []
    for file in files[:: -(-len(files) // _SAMPLED_FRAMES)]:
        with suppress(InputError):  # Reading the frames reports it.
            pixels = read_depth_pixels(file)
            if pixels.ndim == 2 and pixels.dtype == np.uint16:
                images.append(pixels)
    readings = np.concatenate([np.zeros(0, np.uint16), *(i[::2, ::2].ravel() for i in images)])
    is_reading = (readings > 0) & (readings < np.iinfo(np.uint16).max)
    return readings[is_reading], images[0].shape[1] if images else 0


def _evident_scale(readings: Array, width: int) -> tuple[float, str] | None:
    """The units per metre, and why, if the values alone show them."""
    values = np.flatnonzero(np.bincount(readings))
    if len(values) >= _MIN_DISTINCT_VALUES and np.gcd.reduce(values) == 5:
        return TUM_UNITS, "all its values are multiples of 5"
    if width <= _KINECT_WIDTH and (stepped := _scale_of_steps(values)):
        return stepped, "its values then have a Kinect's steps"
    return None


def _scale_of_steps(values: Array) -> float | None:
    far = values[len(values) // 2 :]  # Nearer, rounding to whole units hides the steps.
    if len(values) < _MIN_DISTINCT_VALUES or np.median(np.diff(far)) < 4:
        return None
    steps = -np.diff(1.0 / far)
    step = np.median(steps)
    if np.mean(np.abs(steps / step - 1) < 0.25) < 0.7:
        return None
    found = _INVERSE_DEPTH_STEP / step
    return next((s for s in (MILLIMETRES, TUM_UNITS) if abs(found / s - 1) < _STEP_TOLERANCE), None)


def _range_score(ranges: Array) -> float:
    return -0.5 * float(np.sum((np.log(ranges / _USUAL_RANGES) / _RANGE_LOG_SIGMA) ** 2))
