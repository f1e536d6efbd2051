"""Sensor models of structured-light and time-of-flight depth cameras."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.sensor import KINECT_2, DepthSensor
from localization_nodes.geometry.camera import Camera
from localization_nodes.simulator.flaws import RigFlaws
from localization_nodes.simulator.noise import NoiseField, smooth_noise
from localization_nodes.simulator.raster import Rendering

_BASELINE = 0.075
# Structured light, in disparity steps. With rounding these make half a step in all.
_TEMPORAL_NOISE, _FIXED_NOISE = 0.38, 0.15
# In pixels, at the focal length below.
_CORRELATION_PIXELS, _FIXED_CORRELATION_PIXELS, _EDGE_JITTER, _FOCAL_LENGTH = 2.0, 10.0, 0.9, 525.0
# Neighbours whose inverse depths differ by more than this (1/m) lie across an edge.
_MIN_EDGE_INVERSE_DEPTH_STEP = 0.012

_float32 = np.float32


class DepthCamera:
    """Time of flight for the Kinect 2, structured light for other sensors."""

    def __init__(
        self, camera: Camera, sensor: DepthSensor, flaws: RigFlaws, random: np.random.Generator
    ) -> None:
        self._sensor, self._flying_pixels = sensor, flaws.flying_pixels
        self._gain, self._offset = flaws.inverse_depth_errors(camera)
        self._scale = camera.fx / _FOCAL_LENGTH
        size = camera.height, camera.width
        self._speckle = NoiseField(random, *size, _CORRELATION_PIXELS * self._scale)
        if sensor == KINECT_2:
            self._shot_noise = NoiseField(random, *size, 0.5)
        else:
            self._fixed = _FIXED_NOISE * smooth_noise(
                random, *size, _FIXED_CORRELATION_PIXELS * self._scale
            )
        x = (np.arange(camera.width) - camera.cx) / camera.fx
        y = (np.arange(camera.height)[:, None] - camera.cy) / camera.fy
        self._depth_per_range = (1.0 / np.sqrt(1.0 + x * x + y * y)).astype(np.float32)

    def measure(self, view: Rendering, random: np.random.Generator) -> Array:
        """Float32 metres in whole millimetres, as a driver gives them; 0 for no reading."""
        sensor, speckle = self._sensor, self._speckle.values
        windows = NoiseField.windows(random, 5)
        inverse = view.inverse_depth.copy()
        geometry = (view.faces, view.distances, self._depth_per_range, speckle, windows[0])
        _drop_weak_returns(inverse, *geometry, sensor.min_range, sensor.max_range)
        inverse = self._distorted(inverse)
        depth = np.empty_like(inverse)
        if sensor == KINECT_2:
            terms = np.array([sensor.constant, sensor.linear, sensor.quadratic], np.float32)
            _time_of_flight(inverse, self._shot_noise.values, windows[1:], terms, depth)
        else:
            _cast_shadows(view.inverse_depth, view.camera.fx * _BASELINE, inverse)
            _jitter_edges(inverse, speckle, windows[1:3], _EDGE_JITTER * self._scale, depth)
            if self._flying_pixels:
                _mix_edges(depth, self._flying_pixels, random)
            _triangulate(depth, speckle, windows[3:], self._fixed, 0.5 / sensor.quadratic)
        return depth

    def measure_without_noise(self, view: Rendering) -> Array:
        """Exact within the sensor's range, but for the distortion."""
        inverse, sensor = self._distorted(view.inverse_depth), self._sensor
        seen = (inverse * sensor.max_range >= 1.0) & (inverse * sensor.min_range <= 1.0)
        return np.divide(1.0, inverse, out=np.zeros_like(inverse), where=seen)

    def _distorted(self, inverse: Array) -> Array:
        return np.asarray((inverse * self._gain + self._offset) * (inverse > 0))


def _mix_edges(inverse: Array, fraction: float, random: np.random.Generator) -> None:
    """Flying pixels: some along each edge lie anywhere between its two sides."""
    for own, other in ((inverse[:, :-1], inverse[:, 1:]), (inverse[:-1], inverse[1:])):
        steps = other - own
        # A slanted surface steps too, from one large pixel to the next, but by less.
        is_edge = np.abs(steps) > _MIN_EDGE_INVERSE_DEPTH_STEP + 0.05 * own
        rows, columns = np.nonzero(is_edge & (own > 0) & (other > 0))
        shares = random.random(len(rows)) * (random.random(len(rows)) < fraction)
        own[rows, columns] += shares * steps[rows, columns]


@compiled
def _drop_weak_returns(
    inverse: Array,
    faces: Array,
    distances: Array,
    depth_per_range: Array,
    noise: Array,
    window: Array,
    near: float,
    far: float,
) -> None:
    """Readings fade out in patches near the range limit, and beyond about 80° of incidence."""
    nearest, farthest = _float32(1.0 / near), _float32(1.0 / far)
    for v in range(inverse.shape[0]):
        row, samples = inverse[v], noise[v + window[0], window[1] :]
        for u in range(len(row)):
            value, sample = row[u], samples[u]
            cosine = distances[np.uint32(faces[v, u])] * value * depth_per_range[v, u]
            steep = (cosine - _float32(0.1) - _float32(0.015) * sample) * value > _float32(0.012)
            close = value > farthest * (_float32(1.03) + _float32(0.04) * abs(sample))
            row[u] = value if steep & close & (value < nearest) else _float32(0.0)


@compiled
def _cast_shadows(perfect: Array, pixels_at_one_metre: float, inverse: Array) -> None:
    """The projector is to the right, so near things shade what lies just left of them."""
    for v in range(perfect.shape[0]):
        leftmost = np.inf
        for u in range(perfect.shape[1] - 1, -1, -1):
            projector_column = u - pixels_at_one_metre * perfect[v, u]
            if projector_column > leftmost:
                inverse[v, u] = 0.0
            else:
                leftmost = projector_column


@compiled
def _jitter_edges(inverse: Array, noise: Array, windows: Array, pixels: float, out: Array) -> None:
    height, width = inverse.shape
    size, jump = _float32(pixels), _float32(_MIN_EDGE_INVERSE_DEPTH_STEP)
    for v in range(height):
        across = noise[v + windows[0, 0], windows[0, 1] :]
        down = noise[v + windows[1, 0], windows[1, 1] :]
        for u in range(width):
            column = min(max(int(_float32(u + 0.5) + size * across[u]), 0), width - 1)
            row = min(max(int(_float32(v + 0.5) + size * down[u]), 0), height - 1)
            own, other = inverse[v, u], inverse[row, column]
            out[v, u] = other if abs(other - own) > jump else own


@compiled
def _triangulate(
    image: Array, noise: Array, windows: Array, fixed: Array, steps_at_one_metre: float
) -> None:
    """Turn inverse depth into depth, in place, by way of noisy whole steps of disparity."""
    steps, size = _float32(steps_at_one_metre), _float32(_TEMPORAL_NOISE * 0.5**0.5)
    for v in range(image.shape[0]):
        row, pattern = image[v], fixed[v]
        first = noise[v + windows[0, 0], windows[0, 1] :]
        second = noise[v + windows[1, 0], windows[1, 1] :]
        for u in range(len(row)):
            disparity = np.rint(steps * row[u] + size * (first[u] + second[u]) + pattern[u])
            millimetres = np.rint(_float32(1000.0) * steps / max(disparity, _float32(1.0)))
            row[u] = millimetres * _float32(0.001) if row[u] > 0.0 else _float32(0.0)


@compiled
def _time_of_flight(inverse: Array, noise: Array, windows: Array, terms: Array, out: Array) -> None:
    """Nearly independent noise, and flying pixels that mix the two sides of an edge."""
    height, width = inverse.shape
    for v in range(height):
        first = noise[v + windows[0, 0], windows[0, 1] :]
        second = noise[v + windows[1, 0], windows[1, 1] :]
        mixing = noise[v + windows[2, 0], windows[2, 1] :]
        below = inverse[min(v + 1, height - 1)]
        for u in range(width):
            value = inverse[v, u]
            if value <= 0.0:
                out[v, u] = 0.0
                continue
            other = inverse[v, min(u + 1, width - 1)]
            if abs(below[u] - value) > abs(other - value):
                other = below[u]
            if other > 0.0 and abs(other - value) > _MIN_EDGE_INVERSE_DEPTH_STEP:
                value += (other - value) * min(max(_float32(0.5) * mixing[u], 0.0), 1.0)
            z = 1.0 / value
            z += (terms[0] + z * (terms[1] + z * terms[2])) * 0.5**0.5 * (first[u] + second[u])
            out[v, u] = _float32(np.rint(1000.0 * z)) * _float32(0.001)
