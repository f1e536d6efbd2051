"""The colour camera: mipmapped textures, flat shading, blur and noise."""

import math
from functools import cache

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.simulator.noise import NoiseField
from localization_nodes.simulator.raster import Rendering

_PATTERN_SIZE = 1024
_MIPMAP_LEVELS = 8
_NOISE_GREY_LEVELS = 2.0
_BACKGROUND = 190.0
_TOWARDS_LIGHT = np.array([0.35, 0.2, 0.5])


class ColourCamera:
    def __init__(self, camera: Camera, random: np.random.Generator) -> None:
        self._noise = NoiseField(random, camera.height, camera.width, 0.0)

    def measure(self, view: Rendering, light: float, random: np.random.Generator) -> Array:
        """Uint8 RGB. At `light` 0 only the sensor's noise is left."""
        mesh, camera, pose = view.mesh, view.camera, view.world_from_camera
        first, last = (
            _texel_forms(view, pose.retract(side * view.readout_motion)) for side in (-0.5, 0.5)
        )
        shade = 255.0 * light * (0.8 + 0.4 * mesh.normals @ _TOWARDS_LIGHT)
        # A pixel covers depth^3 / (focal length^2 distance) of a surface.
        footprints = 1.0 / (
            (camera.fx * mesh.materials[:, 4]) ** 2 * view.distances[:-1].clip(1e-6)
        )
        table = np.column_stack(
            (
                _texel_forms(view, pose),
                mesh.materials[:, :3] * shade[:, None],
                mesh.materials[:, 3],
                footprints,
                last - first,
            )
        )
        image = np.empty((camera.height, camera.width, 3), np.uint8)
        _shade(view.inverse_depth, view.faces, table, _pattern(), _BACKGROUND * light, image)
        image = cv2.GaussianBlur(image, (3, 3), 0.6)
        _add_noise(image, self._noise.values, NoiseField.windows(random, 1)[0])
        return image


def _texel_forms(view: Rendering, pose: Pose) -> Array:
    """A texel coordinate is the one at the eye, plus depth times a linear form in (u, v, 1)."""
    axes = view.mesh.texture_maps[:, :, :3]
    forms = axes @ pose.rotation @ np.linalg.inv(view.camera.matrix)
    at_eye = axes @ pose.translation + view.mesh.texture_maps[:, :, 3]
    return np.column_stack((forms.reshape(-1, 6), at_eye))


@cache
def _pattern() -> Array:
    """Overlapping shapes of many sizes, which give corners and blobs at any distance.

    Level k holds, in its top left, the tile at 1 / 2^k of the size and one wrapped row and column.
    """
    random = np.random.default_rng(0)
    size, count = _PATTERN_SIZE, 9000
    tile = np.full((size, size), 128, np.uint8)
    radii = np.sort(np.minimum(5.0 / np.sqrt(random.random(count)), 70.0))[::-1]
    for radius in radii:
        angles = random.uniform(0, math.tau) + np.arange(4) * math.pi / 2 + random.normal(0, 0.3, 4)
        outline = random.uniform(0, size, 2) + radius * np.stack(
            (np.cos(angles), np.sin(angles)), 1
        )
        cv2.fillConvexPoly(tile, outline.astype(np.int32), int(random.integers(256)), cv2.LINE_AA)
    levels = np.zeros((_MIPMAP_LEVELS, size + 1, size + 1), np.uint8)
    for level in levels:
        level[: len(tile) + 1, : len(tile) + 1] = np.pad(tile, (0, 1), mode="wrap")
        tile = cv2.resize(tile, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return levels


@compiled
def _sample(pattern: Array, level: int, shrink: float, s: float, t: float) -> float:
    # The large shift keeps coordinates positive, where truncation rounds down.
    x, y = s * shrink + (2**24 - 0.5), t * shrink + (2**24 - 0.5)
    column, row = int(x), int(y)
    x, y = x - column, y - row
    last = (_PATTERN_SIZE >> level) - 1
    k, i, j = np.uint32(level), np.uint32(row & last), np.uint32(column & last)
    below, right = np.uint32(i + 1), np.uint32(j + 1)
    top = pattern[k, i, j] * (1.0 - x) + pattern[k, i, right] * x
    bottom = pattern[k, below, j] * (1.0 - x) + pattern[k, below, right] * x
    return (top + (bottom - top) * y - 128.0) / 128.0


@compiled
def _shade(
    inverse_depth: Array, faces: Array, table: Array, pattern: Array, background: float, out: Array
) -> None:
    for v in range(out.shape[0]):
        for u in range(out.shape[1]):
            if inverse_depth[v, u] <= 0.0:
                out[v, u, 0] = out[v, u, 1] = out[v, u, 2] = np.uint8(min(background, 255.0))
                continue
            face, gain = np.uint32(faces[v, u]), 1.0
            if table[face, 11] > 0.0:
                z = 1.0 / inverse_depth[v, u]
                s = table[face, 6] + z * (table[face, 0] * u + table[face, 1] * v + table[face, 2])
                t = table[face, 7] + z * (table[face, 3] * u + table[face, 4] * v + table[face, 5])
                rates, time = table[face, 13:], (v + 0.5) / out.shape[0] - 0.5
                s += time * (rates[6] + z * (rates[0] * u + rates[1] * v + rates[2]))
                t += time * (rates[7] + z * (rates[3] * u + rates[4] * v + rates[5]))
                texels, level, shrink = table[face, 12] * z * z * z, 0, 1.0
                while texels > 2.0 and level < _MIPMAP_LEVELS - 1:
                    texels, level, shrink = 0.25 * texels, level + 1, 0.5 * shrink
                # A second, turned and enlarged copy keeps the sum from ever repeating.
                fine = _sample(pattern, level, shrink, s, t)
                coarse = _sample(pattern, level, shrink, 0.53 * s - 0.31 * t, 0.31 * s + 0.53 * t)
                gain = max(1.0 + 0.5 * table[face, 11] * (fine + coarse), 0.0)
            for channel in range(3):
                out[v, u, channel] = np.uint8(min(gain * table[face, 8 + channel], 255.0))


@compiled
def _add_noise(image: Array, noise: Array, window: Array) -> None:
    for v in range(image.shape[0]):
        row = noise[v + window[0], window[1] :]
        for u in range(image.shape[1]):
            change = np.int32(np.rint(np.float32(_NOISE_GREY_LEVELS) * row[u]))
            for channel in range(3):
                image[v, u, channel] = min(max(image[v, u, channel] + change, 0), 255)
