"""The outline of each segment, for drawing and export."""

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.planes.segments import Segmentation

# Outlines are traced on about this many pixels, and simplified (Douglas-Peucker) by this many.
_TRACED_PIXELS = 19_200
_SIMPLIFICATION_PIXELS = 1.2


def outlines(segmentation: Segmentation, camera: Camera, *, convex: bool = False) -> list[Array]:
    """One polygon (m >= 3, 3) per segment: on its plane, anticlockwise about its normal.

    It follows the outer border of the segment's largest part, and ignores holes. With `convex`
    it is the hull of all parts instead, which a fan of triangles fills.
    """
    segments, labels = segmentation.segments, segmentation.labels
    stride = max(1, round((labels.size / _TRACED_PIXELS) ** 0.5))
    coarse = np.ascontiguousarray(labels[stride // 2 :: stride, stride // 2 :: stride])
    polygons = []
    for index, (normal, distance) in enumerate(
        zip(segments.normals, segments.distances, strict=True)
    ):
        pixels = _trace(coarse == index + 1, convex) * stride + stride // 2
        if len(pixels) < 3:
            pixels = _trace(labels == index + 1, convex)
        rays = camera.rays(pixels)
        slants = -rays @ normal
        if len(pixels) >= 3 and slants.min() > 0:
            polygons.append(rays * (distance / slants)[:, None])
        else:
            # The rectangle with the segment's spread.
            half_axes = segments.axes[index, :, :2] * np.sqrt(3 * segments.spreads[index])
            corners = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
            polygons.append(segments.centroids[index] + corners @ half_axes.T)
    return polygons


def _trace(mask: Array, convex: bool) -> Array:
    """Pixels (m, 2), anticlockwise as seen; none if the mask has no area."""
    parts, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    if not parts:
        return np.zeros((0, 2))
    border = cv2.convexHull(np.vstack(parts)) if convex else max(parts, key=cv2.contourArea)
    polygon = cv2.approxPolyDP(border, _SIMPLIFICATION_PIXELS, closed=True)
    area = cv2.contourArea(polygon, oriented=True)
    if not area:
        return np.zeros((0, 2))
    return np.asarray(polygon.reshape(-1, 2)[:: -1 if area > 0 else 1], float)
