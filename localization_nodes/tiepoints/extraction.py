"""From an image, with or without depth, to its features."""

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.camera import Camera
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.blobs import find_blobs
from localization_nodes.tiepoints.bucketing import spread
from localization_nodes.tiepoints.descriptor import describe
from localization_nodes.tiepoints.feature_depth import feature_depths
from localization_nodes.tiepoints.features import BINARY_BYTES, SIFT_BYTES, Features
from localization_nodes.tiepoints.pyramid import pixel_noise, pyramid

_DEFAULTS = TiePointSettings()
_PIXEL_DEVIATION = 0.4  # Of a position, in pixels of its level.
_NO_DEPTH_PRIORITY = 0.1  # Relative to a feature that has depth.
_MAX_RAY_TANGENT = 6.0  # About 80 degrees off the axis.
_SIFT_SIZE = 3.2  # Of a SIFT keypoint whose blur is that of the finest level here.

_Detections = tuple[Array, Array, Array]  # Pixels, scales and descriptors.


def extract(
    frame: DepthFrame, settings: TiePointSettings = _DEFAULTS, mask: Array | None = None
) -> Features:
    """The features of a frame; none if it has no colour."""
    if frame.colour is None:
        return Features.empty(SIFT_BYTES if settings.detector == "sift" else BINARY_BYTES)
    pixels, scales, descriptors = _detect(frame.colour, settings, mask, frame.depth)
    depths = feature_depths(frame.depth, frame.sensor, pixels, scales)
    return _features(frame.camera, (pixels, scales, descriptors), *depths)


def extract_image(
    image: Array, camera: Camera, settings: TiePointSettings = _DEFAULTS, mask: Array | None = None
) -> Features:
    """The features of a uint8 RGB or grey image, as the lens took it.

    `mask` covers the same view at any size, and is 0 where no feature may lie.
    """
    detections = _detect(image, settings, mask, None)
    zeros = np.zeros(len(detections[0]), np.float32)
    return _features(camera, detections, zeros, zeros)


def _detect(
    image: Array, settings: TiePointSettings, mask: Array | None, depth: Array | None
) -> _Detections:
    grey = np.ascontiguousarray(image) if image.ndim == 2 else _grey(image)
    detector = _sift if settings.detector == "sift" else _binary
    return detector(grey, settings.features, mask, depth)


def _grey(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def _binary(grey: Array, count: int, mask: Array | None, depth: Array | None) -> _Detections:
    """Coarse levels choose first, and leave what they cannot use to the finer ones."""
    levels, noise = pyramid(grey), pixel_noise(grey)
    shares = np.cumsum([level.shape[1] for level in levels])
    nothing = Features.empty()
    found = [(nothing.pixels, nothing.scales, nothing.descriptors)]
    for level, remaining in zip(levels[::-1], shares[::-1], strict=True):
        zoom = np.divide(grey.shape[::-1], level.shape[::-1])
        blobs = find_blobs(level, noise / zoom[0])
        pixels = (blobs[:, :2] + 0.5) * zoom - 0.5
        quota = round(count * level.shape[1] / remaining)
        chosen = _choose(pixels, blobs[:, 2], grey.shape, quota, mask, depth)
        count -= len(chosen)
        scales = np.full(len(chosen), zoom[0])
        found.append((pixels[chosen], scales, describe(level, blobs[chosen, :2])))
    pixels, scales, descriptors = map(np.concatenate, zip(*found[::-1], strict=True))
    return pixels.astype(np.float32), scales.astype(np.float32), descriptors


def _sift(grey: Array, count: int, mask: Array | None, depth: Array | None) -> _Detections:
    sift = cv2.SIFT.create(contrastThreshold=0.02, enable_precise_upscale=True)
    found = sift.detect(grey) if min(grey.shape) > 8 else ()
    table = np.array([(*key.pt, key.size, key.response) for key in found], np.float32)
    table = table.reshape(-1, 4)
    chosen = _choose(table[:, :2], table[:, 3], grey.shape, count, mask, depth)
    bins = np.zeros((0, SIFT_BYTES))
    if len(chosen):
        bins = sift.compute(grey, [found[index] for index in chosen])[1]
    # RootSIFT: the roots of the normalized bins match better (Arandjelović and Zisserman).
    roots = 512 * np.sqrt(bins / np.maximum(bins.sum(axis=1, keepdims=True), 1))
    scales = np.maximum(table[chosen, 2] / _SIFT_SIZE, np.float32(1))
    return table[chosen, :2], scales, np.minimum(roots, 255).astype(np.uint8)


def _choose(
    pixels: Array,
    strengths: Array,
    shape: tuple[int, ...],
    count: int,
    mask: Array | None,
    depth: Array | None,
) -> Array:
    if depth is not None:
        strengths = np.where(_under(depth, pixels, shape) > 0, 1.0, _NO_DEPTH_PRIORITY) * strengths
    if mask is None:
        return spread(pixels, strengths, shape, count)
    allowed = _under(mask, pixels, shape).nonzero()[0]
    return np.asarray(allowed[spread(pixels[allowed], strengths[allowed], shape, count)])


def _under(picture: Array, pixels: Array, shape: tuple[int, ...]) -> Array:
    columns = ((pixels[:, 0] + 0.5) * (picture.shape[1] / shape[1])).astype(np.int64)
    rows = ((pixels[:, 1] + 0.5) * (picture.shape[0] / shape[0])).astype(np.int64)
    return picture.take(rows * picture.shape[1] + columns)


def _features(camera: Camera, found: _Detections, depths: Array, deviations: Array) -> Features:
    pixels, scales, descriptors = found
    rays = camera.rays(pixels)[:, :2]
    per_pixel = np.full(len(pixels), 2 / (camera.fx + camera.fy))
    usable = (rays**2).sum(axis=1) < _MAX_RAY_TANGENT**2
    if camera.is_distorted:
        steps = [camera.rays(pixels + step)[:, :2] - rays for step in np.eye(2)]
        per_pixel = np.sqrt(np.square(steps).sum(axis=(0, 2)) / 2)
        # Past the rim of its calibration, a lens model has no inverse.
        returned = camera.project(np.column_stack((rays, np.ones(len(rays)))))
        usable &= np.abs(returned - pixels).max(axis=1) < 0.1
    ray_deviations = (_PIXEL_DEVIATION * scales * per_pixel).astype(np.float32)
    rays = rays.astype(np.float32)
    return Features(pixels, scales, descriptors, rays, ray_deviations, depths, deviations)[usable]
