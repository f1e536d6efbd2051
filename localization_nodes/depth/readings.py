"""Range gating of depth images, and plausibility checks of their scale."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.sensor import DepthSensor

_SAMPLES_ACROSS = 24
_MIN_SAMPLES = 20
# Millimetres read as fifths of one put a whole room inside this many metres.
_MAX_UNDERSCALED_DEPTH = 1.2
# A view with nothing nearer, or nothing farther, than this is possible but rare.
_MAX_USUAL_NEAR_DEPTH, _MIN_USUAL_FAR_DEPTH = 3.5, 0.7


def within_range(depth: Array, sensor: DepthSensor) -> tuple[Array, int]:
    """A copy with 0 for NaN, infinities and whatever is out of range, and the pixels left."""
    source = np.require(depth, np.float32, ["C", "W", "A"])
    kept = np.empty_like(source)
    limits = np.float32(sensor.min_range), np.float32(sensor.max_range)
    return kept, _keep_between(source.reshape(-1), *limits, kept.reshape(-1))


@compiled
def _keep_between(source: Array, nearest: np.float32, farthest: np.float32, kept: Array) -> int:
    count = 0
    for index in range(len(source)):
        inside = (source[index] >= nearest) & (source[index] <= farthest)
        kept[index] = source[index] if inside else np.float32(0.0)
        count += int(inside)
    return count


def sample_readings(depth: Array) -> Array | None:
    """A sorted sparse sample of the readings; None if there are too few to judge by."""
    step = max(min(depth.shape) // _SAMPLES_ACROSS, 1)
    sample = depth[::step, ::step]
    readings = np.sort(sample[np.isfinite(sample) & (sample > 0)])
    return readings if len(readings) >= _MIN_SAMPLES else None


def scale_problem(readings: Array, sensor: DepthSensor) -> str | None:
    """Why sorted `readings` cannot be this sensor's metres, or None if they can."""
    near, middle, far = _quantiles(readings)
    is_underscaled = near < 0.9 * sensor.min_range and far < _MAX_UNDERSCALED_DEPTH
    if middle <= sensor.max_range and not is_underscaled:
        return None
    return (
        f"implausible depth scale: most readings lie between {near:.3g} and {far:.3g} m, but a "
        f"{sensor.name} measures {sensor.min_range:g} to {sensor.max_range:g} m. Give "
        f"{_scale_advice(is_underscaled)}, or choose the right depth.sensor"
    )


def scale_warning(readings: Array) -> str | None:
    """Why sorted `readings` may be five times off, though a sensor could have made them."""
    near, _, far = _quantiles(readings)
    if near < _MAX_USUAL_NEAR_DEPTH and far > _MIN_USUAL_FAR_DEPTH:
        return None
    return (
        f"the depth scale may be implausible: most readings lie between {near:.3g} and {far:.3g} "
        f"m. If the scene does not, give {_scale_advice(near < _MAX_USUAL_NEAR_DEPTH)}"
    )


def _quantiles(readings: Array) -> list[float]:
    return [readings[int(share * len(readings))] for share in (0.1, 0.5, 0.95)]


def _scale_advice(is_underscaled: bool) -> str:
    return (
        f"a {'smaller' if is_underscaled else 'larger'} number of units per metre (1000 for "
        "millimetres, 5000 for TUM; float images must be in metres) with --depth-scale for a "
        "folder or depth.message_scale for ROS messages"
    )
