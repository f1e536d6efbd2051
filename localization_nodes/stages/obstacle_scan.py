"""The obstacles in a depth frame, as a planar laser would see them at any height."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose
from localization_nodes.planes.segments import Segmentation

BEARING_STEP = math.radians(0.5)  # Half a 5 cm costmap cell at 3 m.

_SAMPLED_COLUMNS = 320  # Two or more for each bearing.
# Nav2 clears out to 3 m by default. Farther floor is seen at a grazing angle, and returns little.
_MAX_RANGE, _MAX_DEPTH_DEVIATION = 3.0, 0.03
_MIN_OBSTACLE_HEIGHT, _FLOOR_TILT_ERROR = 0.03, math.radians(0.6)
_NOISE_DEVIATIONS = 3.0
_RANGE_CELL, _MIN_POINTS_PER_CELL = 0.1, 3  # Fewer are taken for flying pixels.
_MIN_FLOOR_SHARE, _MAX_MOUNT_TILT_ERROR = 0.04, math.radians(10.0)
_BASE_HEIGHTS = -0.1, 0.8  # Above the floor, where TF does not say.
_FLOOR_VIEWS, _MAX_FLOOR_STEP, _MAX_SWAY = 100, 0.04, math.radians(3.0)


@dataclass(frozen=True, eq=False, slots=True)
class PlanarScan:
    """Ranges from the base's origin, at `first_bearing` and then every `BEARING_STEP`.

    As in REP 117, infinity is free out to `max_range`, and NaN is unknown.
    """

    first_bearing: float
    max_range: float
    ranges: Array


class ObstacleScan:
    """`mount` is base_from_optical. What is above `max_height` is driven under."""

    def __init__(self, mount: Pose, max_height: float, base_height: float | None = None) -> None:
        self._mount, self._max_height = mount, max_height
        # A plane is its upward normal in the optical frame, and the camera's height above it.
        self._nominal = np.append(mount.rotation[2], mount.translation[2] + (base_height or 0.0))
        self._offsets = _BASE_HEIGHTS if base_height is None else (_BASE_HEIGHTS[0], 0.1)
        self._floors: deque[Array] = deque(maxlen=_FLOOR_VIEWS)

    def follow(self, mount: Pose) -> None:
        """For a camera that has moved on the base. The floors seen so far move with it."""
        moved, self._mount = mount.inverse() @ self._mount, mount
        for plane in (self._nominal, *self._floors):
            plane[:3] = moved.rotation @ plane[:3]
            plane[3] -= plane[:3] @ moved.translation

    def process(self, frame: DepthFrame, segmentation: Segmentation) -> PlanarScan:
        floor, camera = self._floor(segmentation), frame.camera
        stride = max(camera.width // _SAMPLED_COLUMNS, 1)
        depths = frame.depth[::stride, ::stride]
        rights = ((np.arange(0, camera.width, stride) - camera.cx) / camera.fx).astype(np.float32)
        downs = ((np.arange(0, camera.height, stride) - camera.cy) / camera.fy).astype(np.float32)

        def along(axis: Array) -> Array:
            """Each ray's component along an axis, for a depth of one metre."""
            a, b, c = axis.tolist()
            return np.asarray(a * rights + (b * downs + c)[:, None])

        # Bearings count from the camera's heading, so that one which looks back does not wrap.
        heading = math.atan2(self._mount.rotation[1, 2], self._mount.rotation[0, 2])
        level = Pose.from_euler((0.0, 0.0, 0.0), 0.0, 0.0, -heading) @ self._mount
        ahead, left = (along(level.rotation[k]) for k in (0, 1))
        rises, (x, y, _) = along(floor[:3]), level.translation.tolist()
        max_range = _usable_range(frame, ahead, rises, floor[3], x)
        heights = float(floor[3]) + rises * depths
        tolerances = _NOISE_DEVIATIONS * np.abs(rises) * frame.sensor.deviation(depths)
        tolerances += _MIN_OBSTACLE_HEIGHT + _FLOOR_TILT_ERROR * depths
        is_seen = (depths > 0) & (heights > -tolerances) & (heights < self._max_height)
        if not is_seen.any():
            return PlanarScan(heading, max_range, np.full(1, np.nan, np.float32))
        ahead, left = (x + ahead * depths)[is_seen], (y + left * depths)[is_seen]
        bins = np.rint(np.arctan2(left, ahead) / BEARING_STEP).astype(np.int64)
        first, is_obstacle = int(bins.min()), (heights > tolerances)[is_seen]
        ranges = _nearest_obstacles(bins - first, np.hypot(ahead, left), is_obstacle, max_range)
        return PlanarScan(heading + first * BEARING_STEP, max_range, ranges)

    def _floor(self, segmentation: Segmentation) -> Array:
        """The median of recent views, which a low platform that fills one cannot move.

        The floor of this view replaces it where the two agree, since the robot sways.
        """
        segments, nominal = segmentation.segments, self._nominal
        planes = np.column_stack((segments.normals, segments.distances))
        offsets = planes[:, 3] - nominal[3]
        planes = planes[
            (segments.counts > _MIN_FLOOR_SHARE * segmentation.labels.size)
            & (planes[:, :3] @ nominal[:3] > math.cos(_MAX_MOUNT_TILT_ERROR))
            & (offsets > self._offsets[0])
            & (offsets < self._offsets[1])
        ]
        if len(planes):
            self._floors.append(planes[planes[:, 3].argmax()])
        usual = np.median(self._floors, axis=0) if self._floors else nominal.copy()
        usual[:3] /= np.linalg.norm(usual[:3])
        is_parallel = planes[:, :3] @ usual[:3] > math.cos(_MAX_SWAY)
        agreeing = planes[is_parallel & (np.abs(planes[:, 3] - usual[3]) < _MAX_FLOOR_STEP)]
        return np.asarray(agreeing[0] if len(agreeing) else usual)


def _usable_range(frame: DepthFrame, ahead: Array, rises: Array, height: float, x: float) -> float:
    """Limited by noise, and for a camera that looks down by where its view of the floor ends."""
    depths = np.linspace(frame.sensor.min_range, frame.sensor.max_range, 200)
    reach = depths[frame.sensor.deviation(depths) <= _MAX_DEPTH_DEVIATION].max(initial=1.0)
    column = rises.shape[1] // 2
    row = rises[:, column].argmax()
    if rises[row, column] < 0:
        reach = min(reach, x + height * ahead[row, column] / -rises[row, column])
    return float(np.clip(reach - 2 * _RANGE_CELL, _RANGE_CELL, _MAX_RANGE))


def _nearest_obstacles(bins: Array, ranges: Array, is_obstacle: Array, max_range: float) -> Array:
    nearest = np.full(bins.max() + 1, np.nan, np.float32)
    nearest[bins[ranges >= max_range]] = np.inf
    is_near = is_obstacle & (ranges < max_range)
    bins, ranges = bins[is_near], ranges[is_near]
    cells = bins * math.ceil(max_range / _RANGE_CELL + 1) + (ranges / _RANGE_CELL).astype(np.int64)
    is_solid = np.bincount(cells)[cells] >= _MIN_POINTS_PER_CELL
    nearest[bins[is_solid]] = np.inf
    np.minimum.at(nearest, bins[is_solid], ranges[is_solid].astype(np.float32))
    return nearest
