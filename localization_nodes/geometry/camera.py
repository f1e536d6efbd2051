"""Camera intrinsics. Pixel (0, 0) is the centre of the top-left pixel."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError


@dataclass(frozen=True, slots=True)
class Camera:
    """A pinhole camera with OpenCV's lens distortion, or its equidistant (fisheye) model."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    fisheye: bool = False

    def __post_init__(self) -> None:
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion)
        sizes = (self.width, self.height, self.fx, self.fy)
        if not all(map(math.isfinite, numbers)) or min(sizes) <= 0:
            raise InputError(
                f"the camera is not calibrated (size {self.width}x{self.height}, "
                f"focal lengths {self.fx}, {self.fy}); calibrate it or give its camera.yaml"
            )

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    @property
    def is_distorted(self) -> bool:
        return self.fisheye or any(self.distortion)

    def undistorted(self) -> Camera:
        return replace(self, distortion=(), fisheye=False)

    def resized(self, width: int, height: int) -> Camera:
        """The same view on an image scaled to another size."""
        across, down = width / self.width, height / self.height
        return replace(
            self,
            width=width,
            height=height,
            fx=self.fx * across,
            fy=self.fy * down,
            cx=(self.cx + 0.5) * across - 0.5,
            cy=(self.cy + 0.5) * down - 0.5,
        )

    def fitted(self, shape: tuple[int, ...]) -> Camera:
        """For an image of this array shape, which may be a scaled copy of the calibrated size."""
        height, width = shape[:2]
        if abs(width * self.height / (height * self.width) - 1) > 0.02:
            raise InputError(
                f"the calibration is for {self.width}x{self.height} images, but this one is "
                f"{width}x{height}; give the calibration of this camera and mode"
            )
        return self if (width, height) == (self.width, self.height) else self.resized(width, height)

    def project(self, points: Array) -> Array:
        """Pixels (n, 2) of points (n, 3) in the optical frame."""
        points = np.asarray(points, float).reshape(-1, 3)
        if not self.is_distorted or not len(points):
            return np.asarray(
                points[:, :2] / points[:, 2:] * (self.fx, self.fy) + (self.cx, self.cy)
            )
        project = cv2.fisheye.projectPoints if self.fisheye else cv2.projectPoints
        still = np.zeros(3)
        pixels, _ = project(points[:, None].copy(), still, still, self.matrix, self._coefficients())
        return np.asarray(pixels).reshape(-1, 2)

    def rays(self, pixels: Array) -> Array:
        """The points (n, 3) at depth 1 that project to pixels (n, 2)."""
        pixels = np.ascontiguousarray(pixels, float).reshape(-1, 2)
        rays = np.ones((len(pixels), 3))
        rays[:, :2] = (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        if self.fisheye and len(pixels):
            ideal = cv2.fisheye.undistortPoints(pixels[:, None], self.matrix, self._coefficients())
            rays[:, :2] = ideal.reshape(-1, 2)
        elif self.is_distorted and len(pixels):
            # OpenCV stops after five iterations, which leaves wide lenses a pixel off. Each round
            # here feeds the remaining error back in.
            aim = pixels.copy()
            for _ in range(4):
                ideal = cv2.undistortPoints(aim[:, None], self.matrix, self._coefficients())
                rays[:, :2] = ideal.reshape(-1, 2)
                aim += pixels - self.project(rays)
        return rays

    def _coefficients(self) -> Array:
        count = 4 if self.fisheye else 14
        return np.array((self.distortion + (0.0,) * count)[:count])
