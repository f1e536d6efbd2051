"""An occupancy grid of one component, for a planner."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import Node, NodePoses
from localization_nodes.mapping.packing import unpack_view
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.mapping import MappingSettings

FREE, OCCUPIED, UNKNOWN = 0, 100, -1

_MAX_CELLS = 10**8
_MAX_DEPTH_DEVIATION = 0.03  # Deviation of a depth that still marks a cell.
_FLOOR_BAND, _FLOOR_SLOPE = 0.05, 0.015  # Metres, and more per metre of range.
_BASE_HEIGHTS = -0.1, 0.8  # Above the floor.
_BEARINGS = 360
_ROBOT_RADIUS, _MAX_STRAIGHT_STEP = 0.15, 1.0
_OCCUPIED_SHARE = 0.3


@dataclass(frozen=True, eq=False, slots=True)
class Grid:
    """int8 cells [y, x] as ROS has them. `origin` is the outer corner of cell [0, 0]."""

    cells: Array
    origin: tuple[float, float]
    resolution: float


@dataclass(frozen=True, eq=False, slots=True)
class _Footprint:
    """Points (n, 3) in the base's frame: obstacles, and the outline of the free floor."""

    obstacles: Array
    free: Array


class GridBuilder:
    """Remembers what each node shows, so that a growing map is cheap to draw again."""

    def __init__(self, settings: MappingSettings) -> None:
        self._settings, self._footprints = settings, dict[Node, _Footprint]()
        self._floors: list[float] = []

    def build(self, nodes: list[Node], node_poses: NodePoses, component: int) -> Grid | None:
        """None unless the floor is known: the component began with a mount, so that z is up."""
        if not len(node_poses) or nodes[component].mount is None:
            return None
        footprints, track = [], []
        for k in node_poses.members(component):
            if mount := nodes[k].mount:
                base, seen = node_poses.pose(k) @ mount.inverse(), self._footprint(nodes[k], mount)
                footprints.append((base.apply(seen.obstacles)[:, :2], base.apply(seen.free)[:, :2]))
                track.append(base.translation[:2])
        return _draw(footprints, np.array(track), self._settings.grid_resolution)

    def _footprint(self, node: Node, mount: Pose) -> _Footprint:
        if node not in self._footprints:
            view = unpack_view(node.packed)
            self._floors += _floor_heights(view, mount)
            floor = float(np.median(self._floors[-100:])) if self._floors else 0.0
            self._footprints[node] = _footprint(view, mount, floor, self._settings)
        return self._footprints[node]


def _floor_heights(view: View, mount: Pose) -> list[float]:
    """The lowest level plane's z in the base's frame, which need not lie on the floor."""
    heights = mount.apply(view.segments.centroids)[:, 2]
    is_level = view.segments.normals @ mount.rotation[2] > 0.98
    is_floor = is_level & (-heights > _BASE_HEIGHTS[0]) & (-heights < _BASE_HEIGHTS[1])
    return heights[is_floor][:1].tolist()


def _footprint(view: View, mount: Pose, floor: float, settings: MappingSettings) -> _Footprint:
    rows, columns = np.nonzero(
        (view.depth > 0) & (view.sensor.deviation(view.depth) < _MAX_DEPTH_DEVIATION)
    )
    depths = view.depth[rows, columns]
    points = mount.apply(view.camera.rays(np.column_stack((columns, rows))) * depths[:, None])
    heights, flat = points[:, 2] - floor, points[:, :2] - mount.translation[:2]
    is_floor = np.abs(heights) < _FLOOR_BAND + _FLOOR_SLOPE * depths
    is_obstacle = ~is_floor & (heights > 0.0) & (heights < settings.obstacle_height)

    # Along each bearing, the floor is free from where it is first seen to the first obstacle.
    ahead = math.atan2(mount.rotation[1, 2], mount.rotation[0, 2]) - math.pi
    bearings = ((np.arctan2(flat[:, 1], flat[:, 0]) - ahead) * _BEARINGS / math.tau).astype(int)
    bearings, ranges = bearings % _BEARINGS, np.hypot(*flat.T)
    near, far, blocked = np.full(_BEARINGS, np.inf), np.zeros(_BEARINGS), np.full(_BEARINGS, np.inf)
    np.minimum.at(near, bearings[is_floor], ranges[is_floor])
    np.maximum.at(far, bearings[is_floor], ranges[is_floor])
    np.minimum.at(blocked, bearings[is_obstacle], ranges[is_obstacle])
    far = np.minimum(far, blocked)
    seen = np.flatnonzero(near < np.inf)
    angles = ahead + (np.append(seen, seen[::-1]) + 0.5) * math.tau / _BEARINGS
    reach = np.append(far[seen], np.minimum(near, far)[seen][::-1])
    outline = np.column_stack((reach * np.cos(angles), reach * np.sin(angles), 0.0 * reach))

    spots = np.rint(points[is_obstacle, :2] * 2 / settings.grid_resolution) @ (1, 1j)
    obstacles = points[is_obstacle][np.unique(spots, return_index=True)[1]]
    return _Footprint(obstacles.astype(np.float32), outline + mount.translation * (1, 1, 0))


def _draw(footprints: list[tuple[Array, Array]], track: Array, resolution: float) -> Grid:
    """Each node votes once for a cell, so that the others outvote one that saw a passer-by."""
    everything = np.vstack([track, *(points for pair in footprints for points in pair)])
    origin = np.floor((everything.min(axis=0) - 0.5) / resolution) * resolution
    width, height = np.ceil((everything.max(axis=0) + 0.5 - origin) / resolution)
    if width * height > _MAX_CELLS:
        raise InputError("the occupancy grid would be too large; raise mapping.grid_resolution")
    hits, misses = np.zeros((2, int(height), int(width)), np.uint16)

    def cells_of(points: Array) -> Array:
        return np.asarray((points - origin) / resolution, np.int32)

    for obstacles, free in footprints:
        columns, rows = cells_of(obstacles).T
        hits[rows, columns] += 1
        if len(free):
            corners = cells_of(free)
            low, high = corners.min(axis=0), corners.max(axis=0) + 1
            mask = cv2.fillPoly(np.zeros((high - low)[::-1], np.uint8), [corners - low], 1)
            misses[low[1] : high[1], low[0] : high[0]] += mask
    driven, passed = np.zeros((2, *hits.shape), np.uint8)
    for column, row in cells_of(track).tolist():
        cv2.circle(driven, (column, row), int(_ROBOT_RADIUS / resolution), 1, -1)
    # The camera never sees the floor just ahead of the start.
    for start, end in pairwise(cells_of(track).tolist()):
        if math.dist(start, end) * resolution < _MAX_STRAIGHT_STEP:
            cv2.line(passed, start, end, 1, 1 + 2 * int(_ROBOT_RADIUS / resolution))
    cells = np.where((misses > 0) | (passed > 0) | (driven > 0), FREE, UNKNOWN).astype(np.int8)
    cells[(hits > _OCCUPIED_SHARE * (hits + misses)) & (driven == 0)] = OCCUPIED
    return Grid(cells, (float(origin[0]), float(origin[1])), resolution)
