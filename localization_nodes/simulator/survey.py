"""The error to expect from photographing facades out of a moving vehicle (after Taglioretti).

Each image is oriented to the one before, the length of each base being known, and the errors add
up along the path. The world's x runs along the street, y points at the facades and z up.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.stats import qmc

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.robust.model import Fit
from localization_nodes.robust.models.orientation import RelativeOrientation

WIDE_CAMERA = Camera(1920, 1080, 1000.0, 1000.0, 959.5, 539.5)
MAX_IMAGES = 5000
_CAMERA_HEIGHT, _FACADE_HEIGHT, _RELIEF, _SLOPE = 1.5, 10.0, 0.2, 0.02
_WEAVE_AMPLITUDE, _WEAVE_WAVELENGTH = (
    0.2,
    50.0,
)  # A curved path weaves by this share of the distance.
_MODULE, _STOREY = 12.0, 3.0  # Of the buildings in the band layout.


@dataclass(frozen=True)
class Survey:
    """`points` are per pair of images; `noise` is in pixels; `distance` is to the facades."""

    camera: Camera = WIDE_CAMERA
    layout: str = "halton"
    curved: bool = False
    overlap: float = 0.8
    points: int = 50
    noise: float = 0.15
    length: float = 100.0
    distance: float = 5.0

    @property
    def base(self) -> float:
        return (1 - self.overlap) * self.distance * self.camera.width / self.camera.fx

    def stations(self) -> list[Pose]:
        """world_from_optical of each image. The camera looks to the left."""
        if self.length / self.base > MAX_IMAGES:
            raise InputError(f"the survey needs over {MAX_IMAGES} images; lower overlap or length")
        swing, pace = _WEAVE_AMPLITUDE * self.distance * self.curved, math.tau / _WEAVE_WAVELENGTH
        stations = []
        for x in self.base * np.arange(math.ceil(self.length / self.base) + 1):
            place = (x, swing * math.sin(pace * x), _CAMERA_HEIGHT + _SLOPE * x)
            heading = math.atan(swing * pace * math.cos(pace * x))
            stations.append(Pose.from_euler(place, 0, 0, heading + math.pi / 2) @ BODY_FROM_OPTICAL)
        return stations

    def tie_points(self, first: Pose, second: Pose, random: np.random.Generator) -> Array:
        """Points (n, 3) on the facades, within the part that both images show."""
        left, right = self._shown(second)[0], self._shown(first)[1]
        if right <= left:
            raise InputError("on this curve some images share no facade; raise the overlap")
        ground = first.translation[2] - _CAMERA_HEIGHT
        half = (self.distance - first.translation[1]) * self.camera.height / 2 / self.camera.fy
        low, high = max(_CAMERA_HEIGHT - half, 0.0), min(_CAMERA_HEIGHT + half, _FACADE_HEIGHT)
        unit = _grid(self.points) if self.layout == "grid" else _halton(self.points)
        x, z = (np.array([left, low]) + unit * (right - left, high - low)).T
        if self.layout == "bands":
            x, z = _into_bands(x, z, (left, right), (low, high), random)
        y = self.distance + random.uniform(-_RELIEF, _RELIEF, len(x))
        return np.column_stack((x, y, ground + z))

    def pair(self, first: Pose, second: Pose, points: Array) -> UncertainPose:
        """first_from_second, with the covariance that orienting the pair leaves."""
        pixels = [self.camera.project(pose.inverse().apply(points)) for pose in (first, second)]
        model, motion = (
            RelativeOrientation(pixels[0], pixels[1], self.camera),
            first.inverse() @ second,
        )
        parameters = np.append(motion.rotation, motion.translation / motion.distance)
        jacobian = model.linearize(parameters)[1][:, 0]
        information = jacobian.T @ jacobian / self.noise**2
        if not np.linalg.cond(information) < 1e13:
            raise InputError("these points cannot orient a pair; give more, or more overlap")
        residuals, inliers = np.zeros(len(points)), np.ones(len(points), bool)
        fit = Fit(parameters, np.linalg.inv(information), residuals, inliers, self.noise)
        stretch = np.repeat([motion.distance, 1.0], 3)
        return UncertainPose(motion, model.pose(fit).covariance * np.outer(stretch, stretch))

    def propagate(self) -> list[UncertainPose]:
        """The pose of each image, with the first one known."""
        stations, random = self.stations(), np.random.default_rng(0)
        poses = [UncertainPose.exact(stations[0])]
        for first, second in pairwise(stations):
            poses.append(
                poses[-1] @ self.pair(first, second, self.tie_points(first, second, random))
            )
        return poses

    def _shown(self, station: Pose) -> Array:
        """Where the left and the right edge of an image meet the facades."""
        camera = self.camera
        edges = np.array([[0.0, camera.cy], [camera.width - 1.0, camera.cy]])
        rays = camera.undistorted().rays(edges) @ station.rotation.T
        reach = (self.distance - station.translation[1]) / np.maximum(rays[:, 1], 0.1)
        return np.asarray(station.translation[0] + reach * rays[:, 0])


def _grid(count: int) -> Array:
    columns = math.ceil(math.sqrt(count))
    rows, cells = math.ceil(count / columns), np.arange(count)
    return np.column_stack(((cells % columns + 0.5) / columns, (cells // columns + 0.5) / rows))


def _halton(count: int) -> Array:
    return np.asarray(qmc.Halton(2, scramble=False).random(count + 1)[1:])


def _into_bands(
    x: Array,
    z: Array,
    across: tuple[float, float],
    up: tuple[float, float],
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Points gather in a row of windows on each storey, and a third at the buildings' corners."""
    windows = (np.floor(z / _STOREY) + 0.35 + 0.4 * (z / _STOREY % 1)) * _STOREY
    corners = np.round(x / _MODULE) * _MODULE + random.uniform(-0.3, 0.3, len(x))
    at_corner = (random.random(len(x)) < 1 / 3) & (across[0] < corners) & (corners < across[1])
    in_view = (up[0] < windows) & (windows < up[1])
    return np.where(at_corner, corners, x), np.where(in_view & ~at_corner, windows, z)
