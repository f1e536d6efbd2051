"""Photographs of printed targets."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.markers.layout import Panel, panels_of
from localization_nodes.markers.target import Target

_INK, _PAPER, _WALL = 0.06, 0.85, 0.45
_SUBPIXELS = 3
_TEXELS = 2000


@dataclass(frozen=True)
class Exposure:
    """`blur` is in pixels and `noise` in grey levels. `shading` is the share of the light that is
    lost from one side of the target to the other."""

    blur: float = 1.0
    noise: float = 3.0
    shading: float = 0.4
    light: float = 1.0


class TargetCamera:
    """Panels do not hide one another, so the target must be flat or convex."""

    def __init__(self, target: Target, camera: Camera, exposure: Exposure | None = None) -> None:
        self._camera, self._exposure = camera, exposure or Exposure()
        self._points = target.points
        self._panels = [(panel, _texture(panel)) for panel in panels_of(target)]
        shape = (camera.height + 64, camera.width + 64)
        self._noise = np.random.default_rng(0).standard_normal(shape, np.float32)
        self._rays = None
        if camera.is_distorted:
            across, down = np.meshgrid(np.arange(camera.width), np.arange(camera.height))
            pixels = np.column_stack((across.ravel(), down.ravel()))
            self._rays = camera.rays(pixels).reshape(camera.height, camera.width, 3)

    def photograph(self, optical_from_target: Pose, random: np.random.Generator) -> Array:
        """A uint8 grey image."""
        camera, exposure = self._camera, self._exposure
        scene = np.full((camera.height, camera.width), _WALL, np.float32)
        for panel, texture in self._panels:
            pose = optical_from_target @ panel.pose
            if pose.rotation[:, 2] @ pose.translation < 0.0:
                self._paint(scene, pose, panel, texture)
        scene = cv2.GaussianBlur(scene, (0, 0), exposure.blur)

        seen = camera.project(optical_from_target.apply(self._points))[:, 0]
        across = np.clip((np.arange(camera.width) - seen.min()) / (np.ptp(seen) + 1.0), 0, 1)
        scene *= (255.0 * exposure.light * (1.0 - exposure.shading * across)).astype(np.float32)
        top, left = random.integers(64, size=2)
        noise = self._noise[top : top + camera.height, left : left + camera.width]
        return np.asarray(cv2.addWeighted(scene, 1.0, noise, exposure.noise, 0.0, dtype=cv2.CV_8U))

    def _paint(self, scene: Array, pose: Pose, panel: Panel, texture: Array) -> None:
        corners = np.array(
            [[x, y, 0.0] for x in np.linspace(0, 1, 5) for y in np.linspace(0, 1, 5)]
        )
        outline = pose.apply(corners * (*panel.size, 0.0))
        limits = np.array([[0, 0], scene.shape[::-1]])
        if outline[:, 2].min() > 0.0:
            pixels = self._camera.project(outline)
            limits = np.clip([pixels.min(axis=0) - 4, pixels.max(axis=0) + 4], *limits).astype(int)
        (left, top), (right, bottom) = limits
        if left == right or top == bottom:
            return
        window = scene[top:bottom, left:right]
        size = (_SUBPIXELS * (right - left), _SUBPIXELS * (bottom - top))
        scale = _TEXELS / max(panel.size)
        to_texel = np.array([[scale, 0, -0.5], [0, scale, -0.5], [0, 0, 1]])
        warp = to_texel @ np.linalg.inv(np.column_stack((pose.rotation[:, :2], pose.translation)))
        fine = cv2.resize(window, size, interpolation=cv2.INTER_NEAREST)
        if self._rays is None:
            step, start = 1 / _SUBPIXELS, 0.5 / _SUBPIXELS - 0.5
            to_pixel = np.array([[step, 0, left + start], [0, step, top + start], [0, 0, 1]])
            warp = warp @ np.linalg.inv(self._camera.matrix) @ to_pixel
            flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            cv2.warpPerspective(texture, warp, size, fine, flags, cv2.BORDER_TRANSPARENT)
        else:
            texels = cv2.resize(self._rays[top:bottom, left:right] @ warp.T, size)
            texels = np.where(texels[..., 2:] > 0, texels[..., :2] / texels[..., 2:], -9.0)
            where = texels.astype(np.float32)
            cv2.remap(texture, where, None, cv2.INTER_LINEAR, fine, cv2.BORDER_TRANSPARENT)
        window[:] = cv2.resize(fine, window.shape[::-1], interpolation=cv2.INTER_AREA)


def _texture(panel: Panel) -> Array:
    """Reflectance by (y, x) of the panel. Each texel holds its exact share of ink."""
    scale = _TEXELS / max(panel.size)
    ink = np.zeros(np.ceil(scale * np.array(panel.size[::-1])).astype(int), np.float32)
    for quad in scale * panel.ink:
        (left, low), (right, high) = (
            np.floor(quad.min(0)).astype(int),
            np.ceil(quad.max(0)).astype(int),
        )
        x, y = np.arange(left, right) + 0.5, np.arange(low, high)[:, None] + 0.5
        cover = np.ones((high - low, right - left), np.float32)
        for start, (dx, dy) in _sides(quad):
            cover *= np.clip((x - start[0]) * dy - (y - start[1]) * dx + 0.5, 0.0, 1.0)
        ink[low:high, left:right] += cover
    return np.asarray(cv2.GaussianBlur(_PAPER + (_INK - _PAPER) * ink.clip(0, 1), (0, 0), 1.0))


def _sides(quad: Array) -> Iterator[tuple[Array, Array]]:
    for start, end in zip(quad, np.roll(quad, -1, axis=0), strict=True):
        yield start, (end - start) / np.linalg.norm(end - start)
