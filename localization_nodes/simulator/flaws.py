"""How a rig that nobody calibrated differs from what its drivers state."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose

KINDS = ("intrinsics", "mount", "timing", "distortion", "offset", "flying_pixels", "slip")

_DISTORTION_RANGE = 3.0
_DISTORTION_WAVES = 4


@dataclass(frozen=True)
class RigFlaws:
    """All zero is a perfect rig. Errors are the truth less what is stated, in SI units."""

    seed: int = 0
    """Picks the shape of the distortion, and where the wheels slip."""
    focal_errors: tuple[float, ...] = (0.0, 0.0)
    """Relative, of fx and fy."""
    centre_errors: tuple[float, ...] = (0.0, 0.0)
    """Of cx and cy, as fractions of the image's width."""
    mount_angles: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw about the camera's body axes."""
    mount_height: float = 0.0
    depth_delay: float = 0.0
    """From the exposure of the middle row to the stamp."""
    colour_delay: float = 0.0
    readout: float = 0.0
    """From the exposure of the first row to that of the last."""
    distortion: float = 0.0
    """The largest error of depth over the image, at 3 m."""
    inverse_depth_offset: float = 0.0
    """Added to 1/z."""
    flying_pixels: float = 0.0
    """The fraction of the pixels along a depth edge that mix both sides."""
    slips_per_metre: float = 0.0

    @staticmethod
    def random(seed: int, size: float = 1.0, kinds: Collection[str] = KINDS) -> RigFlaws:
        """Ordinary flaws at `size` 1. The seed picks signs and shapes."""
        if unknown := set(kinds).difference(KINDS):
            raise InputError(f"no such flaw: {', '.join(sorted(unknown))}; choose from {KINDS}")
        random = np.random.default_rng([seed, 8])

        def scaled(kind: str, values: Array | float) -> Array:
            return np.asarray(size * (kind in kinds) * values)

        def signed(low: float, high: float, count: int) -> Array:
            return np.asarray(random.uniform(low, high, count) * random.choice((-1, 1), count))

        focal = signed(0.014, 0.014, 1) + random.uniform(-0.002, 0.002, 2)
        return RigFlaws(
            seed,
            tuple(scaled("intrinsics", focal).tolist()),
            tuple(scaled("intrinsics", signed(2.0, 2.0, 2) / 640).tolist()),
            tuple(scaled("mount", np.radians(signed(1.0, 2.0, 3))).tolist()),
            float(scaled("mount", signed(0.01, 0.02, 1)[0])),
            float(scaled("timing", 0.04)),
            float(scaled("timing", 0.04 + random.uniform(-0.015, 0.015))),
            float(scaled("timing", 0.03)),
            float(scaled("distortion", 0.05)),
            float(scaled("offset", signed(0.013, 0.013, 1)[0])),
            min(float(scaled("flying_pixels", 0.3)), 1.0),
            float(scaled("slip", 0.05)),
        )

    def true_camera(self, stated: Camera) -> Camera:
        return replace(
            stated,
            fx=stated.fx * (1.0 + self.focal_errors[0]),
            fy=stated.fy * (1.0 + self.focal_errors[1]),
            cx=stated.cx + stated.width * self.centre_errors[0],
            cy=stated.cy + stated.width * self.centre_errors[1],
        )

    def true_mount(self, stated: Pose) -> Pose:
        turn = Pose.from_euler((0.0, 0.0, 0.0), *self.mount_angles)
        turned = stated @ (BODY_FROM_OPTICAL.inverse() @ turn @ BODY_FROM_OPTICAL)
        return Pose(turned.rotation, turned.translation + np.array([0.0, 0.0, self.mount_height]))

    def inverse_depth_errors(self, camera: Camera) -> tuple[Array, Array]:
        """Images (gain, offset): the sensor reads `gain / z + offset` for 1/z.

        The distortion is a bowl plus long waves. A random share of it is an error of disparity,
        which grows with the square of the range, and the rest an error of scale.
        """
        random = np.random.default_rng([self.seed, 9])
        x = np.linspace(-1.0, 1.0, camera.width)
        y = np.linspace(-1.0, 1.0, camera.height)[:, None]
        field = random.choice((-1.0, 1.0)) * (x * x + y * y) / 2
        for _ in range(_DISTORTION_WAVES):
            across, down = random.uniform(-2.5, 2.5, 2)
            field = field + 0.2 * np.sin(across * x + down * y + random.uniform(0, math.tau))
        field -= field[camera.height // 2, camera.width // 2]
        field *= self.distortion / _DISTORTION_RANGE**2 / max(np.abs(field).max(), 1e-9)
        of_scale = random.uniform(0.0, 0.5)
        gain = 1.0 + of_scale * _DISTORTION_RANGE * field
        offset = (1.0 - of_scale) * field + self.inverse_depth_offset
        return gain.astype(np.float32), offset.astype(np.float32)


NO_FLAWS = RigFlaws()
