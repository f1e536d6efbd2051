"""A map's shapes, for people to look at."""

from collections.abc import Iterable

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import Node, NodePoses
from localization_nodes.mapping.packing import unpack_view
from localization_nodes.mapping.place_map import unpack_with_colour
from localization_nodes.mapping.voxels import voxel_keys
from localization_nodes.planes.outlines import outlines
from localization_nodes.planes.segments import Segmentation

_MAX_RANGE = 4.5  # Other nodes show what lies beyond it better.
_MIN_LEVEL_COSINE = 0.8
_MAX_POINTS = 1_500_000
_NO_COLOUR = 160  # A grey.


def plane_polygons(node: Node) -> list[tuple[Array, Array]]:
    """The convex outline (m, 3) and the normal of each plane, in the node's optical frame."""
    view = unpack_view(node.packed)
    labels = np.where(view.depth < _MAX_RANGE, view.labels, 0)
    polygons = outlines(Segmentation(view.segments, labels), view.camera, convex=True)
    return [
        (polygons[k], view.segments.normals[k])
        for k in np.flatnonzero(np.bincount(labels.ravel(), minlength=len(polygons) + 1)[1:] > 20)
    ]


def plane_colour(normal: Array) -> Array:
    """RGB from 0 to 1, the same for all planes that face one way."""
    return np.asarray(0.55 + 0.35 * normal)


def coloured_points(node: Node, voxel: float) -> tuple[Array, Array]:
    """Points (n, 3) in the node's optical frame, one to a voxel, and their uint8 RGB."""
    view = unpack_with_colour(node.packed, node.thumbnail)
    rows, columns = np.nonzero((view.depth > 0) & (view.depth < _MAX_RANGE))
    points = view.camera.rays(np.column_stack((columns, rows))) * view.depth[rows, columns, None]
    image = np.full((*view.depth.shape, 3), _NO_COLOUR) if view.colour is None else view.colour
    kept = _one_per_voxel(points, voxel)
    return points[kept].astype(np.float32), image[rows[kept], columns[kept]].astype(np.uint8)


def merged_cloud(parts: Iterable[tuple[Pose, Array, Array]], voxel: float) -> tuple[Array, Array]:
    """From nodes' poses, points and colours, the oldest first. A voxel keeps its newest point."""
    placed = [(pose.apply(points).astype(np.float32), colours) for pose, points, colours in parts]
    points, colours = (np.vstack(arrays)[::-1] for arrays in zip(*placed, strict=True))
    kept = _one_per_voxel(points, voxel)
    return points[kept], colours[kept]


def _one_per_voxel(points: Array, voxel: float) -> Array:
    return np.unique(voxel_keys(points, voxel), return_index=True)[1]


def plan_frame(nodes: list[Node], node_poses: NodePoses, component: int) -> Pose:
    """plan_from_map, with z up. Without a mount, up is the level planes' normal."""
    if nodes[component].mount:
        return Pose.identity()
    members = node_poses.members(component)
    up = -node_poses.poses[members, :3, 1].mean(axis=0)
    up = (
        up / np.linalg.norm(up) if np.linalg.norm(up) > 0.1 else -node_poses.poses[component, :3, 1]
    )
    level = 1e-3 * up
    for k in members[:: 1 + len(members) // 50]:
        segments = unpack_view(nodes[k].packed).segments
        normals = segments.normals @ node_poses.poses[k, :3, :3].T
        level = level + (segments.counts * (normals @ up > 0.6)) @ normals
    up = level / np.linalg.norm(level)
    right = np.eye(3)[0 if abs(up[0]) < 0.9 else 2]
    ahead = np.cross(up, right) / np.linalg.norm(np.cross(up, right))
    return Pose(np.array([np.cross(ahead, up), ahead, up]), np.zeros(3))


def plan_points(
    nodes: list[Node], node_poses: NodePoses, component: int, frame: Pose
) -> tuple[Array, Array]:
    """Points (n, 2) of the upright surfaces and of the level ones, as seen from above."""
    members = node_poses.members(component)
    upright, level = [], []
    for k in members:
        view, pose = unpack_view(nodes[k].packed), frame @ node_poses.pose(k)
        surface = view.surface[:: 1 + len(members) * view.depth.size // _MAX_POINTS]
        surface = surface[(surface[:, 2] < _MAX_RANGE) & surface[:, 3:6].any(axis=1)]
        points, rise = pose.apply(surface[:, :3])[:, :2], surface[:, 3:6] @ pose.rotation[2]
        upright.append(points[np.abs(rise) < 1.0 - _MIN_LEVEL_COSINE])
        level.append(points[rise > _MIN_LEVEL_COSINE])
    return np.vstack(upright), np.vstack(level)
