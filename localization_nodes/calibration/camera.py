"""A camera's intrinsics and lens, from views of a chessboard."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from localization_nodes.arrays import Array
from localization_nodes.calibration.result import (
    Calibration,
    Quantity,
    Residuals,
    UndeterminedError,
)
from localization_nodes.calibration.views import ViewFit, fit_views, inlier_views
from localization_nodes.geometry.camera import Camera
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.pnp import plain, refine_pose

MIN_VIEWS = 3
_MIN_TILT = math.radians(10.0)
_MAX_RELATIVE_ERROR = 0.002  # Of the image's diagonal.
_MORE_VIEWS = "add views that tilt the board by 30 degrees or so and reach the image's corners"


@dataclass(frozen=True, eq=False)
class CameraFit:
    """`used` indexes the views that were kept, and `poses` are the board's in them."""

    camera: Camera
    used: Array
    poses: Array
    calibration: Calibration


@dataclass(frozen=True)
class Lens:
    """Turns fx, fy, cx, cy and distortion coefficients into a camera."""

    size: tuple[int, int]
    fisheye: bool = False

    def camera(self, values: Array) -> Camera:
        fx, fy, cx, cy, *distortion = map(float, values)
        return Camera(*self.size, abs(fx), abs(fy), cx, cy, tuple(distortion), self.fisheye)

    def errors(self, values: Array, points: Array, pixels: Array) -> Array:
        return np.asarray(self.camera(values).project(points).reshape(pixels.shape) - pixels)

    @property
    def names(self) -> list[str]:
        """The last one, or for a fisheye two, are fitted only if the views show them."""
        lens = "k1 k2 k3 k4" if self.fisheye else "k1 k2 p1 p2 k3"
        return ["fx", "fy", "cx", "cy", *lens.split()]


def calibrate_camera(corners: Array, pixels: Array, lens: Lens) -> CameraFit:
    """From the board's `corners` (n, 3) and their `pixels` (views, n, 2)."""
    if len(pixels) < MIN_VIEWS:
        raise UndeterminedError(
            f"the board is whole in {len(pixels)} images, and {MIN_VIEWS} is the least; take "
            "ten or more, and check that --board counts inner corners"
        )
    values, poses = _first_guess(corners, pixels, lens)
    fit = _fit(corners, pixels, lens, values, poses)
    used = np.flatnonzero(inlier_views(fit.errors))
    if len(used) < len(pixels):
        fit = _fit(corners, pixels[used], lens, fit.shared, fit.poses[used])
    _require_tilts(fit.poses)
    extra = len(lens.names) - len(fit.shared)
    richer = _fit(corners, pixels[used], lens, np.append(fit.shared, [0.0] * extra), fit.poses)
    if np.mean(richer.errors**2) < 0.95 * np.mean(fit.errors**2):
        fit = richer

    camera = lens.camera(fit.shared)
    quantities = lens_quantities(lens, fit.shared, fit.deviations)
    residuals = Residuals("reprojection", "px", fit.errors, used + 1, "view")
    if not residuals.rms < _MAX_RELATIVE_ERROR * math.hypot(*lens.size):
        raise UndeterminedError(
            f"the best camera still misses the corners by {residuals.rms:.1f} px; use a flat "
            "board and sharp images of one camera, and try "
            f"{'without' if lens.fisheye else 'with'} --fisheye"
        )
    for quantity in quantities[:4]:
        quantity.require(0.02 * camera.fx, _MORE_VIEWS)
    notes = _coverage_notes(pixels[used], lens.size)
    return CameraFit(camera, used, fit.poses, Calibration(quantities, [residuals], notes=notes))


def lens_quantities(
    lens: Lens, values: Array, deviations: Array, prefix: str = ""
) -> list[Quantity]:
    return [
        Quantity(prefix + name, float(value), float(deviation), "px" * (name[0] in "fc"))
        for name, value, deviation in zip(lens.names, values, deviations, strict=False)
    ]


def _fit(corners: Array, pixels: Array, lens: Lens, values: Array, poses: Array) -> ViewFit:
    return fit_views(
        lambda at, points: lens.errors(at, points, pixels), corners, list(values), poses
    )


def _first_guess(corners: Array, pixels: Array, lens: Lens) -> tuple[Array, Array]:
    """The focal length, among those of real lenses, at which a plain lens fits best."""
    (width, height), best, lowest = lens.size, None, math.inf
    for focal in max(lens.size) * np.geomspace(0.3, 5.0, 8):
        values = np.array([focal, focal, (width - 1) / 2, (height - 1) / 2, 0, 0])
        values = values if lens.fisheye else np.append(values, (0, 0))
        poses, costs = [], []
        for view in pixels:
            seen = TargetObservations.of(corners, view, lens.camera(values))
            if start := plain(seen):
                pose = refine_pose(seen, start.pose)
                poses.append(pose.vector())
                costs.append(math.sqrt(seen.squared(pose.matrix()[None]).mean()))
        if len(poses) == len(pixels) and sum(costs) < lowest:
            best, lowest = (values, np.array(poses)), sum(costs)
    if best is None:
        raise UndeterminedError("no camera explains these corners; check --board")
    return best


def _require_tilts(poses: Array) -> None:
    normals = Rotation.from_rotvec(poses[:, 3:]).as_matrix()[:, :, 2]
    if len(poses) < MIN_VIEWS or np.abs(normals @ normals.T).min() > math.cos(_MIN_TILT):
        raise UndeterminedError(
            "the board faces the same way in every view, so its distance cannot be told from the "
            f"focal length; {_MORE_VIEWS}"
        )


def _coverage_notes(pixels: Array, size: tuple[int, int]) -> list[str]:
    half = np.array(size) / 2
    reach = np.linalg.norm(pixels - half, axis=2).max() / np.linalg.norm(half)
    if reach > 0.8:
        return []
    return [
        f"The board reaches {reach:.0%} of the way to the corners; beyond, the lens is a guess."
    ]
