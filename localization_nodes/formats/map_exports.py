"""Parts of a map in other programs' formats."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from localization_nodes.arrays import Array
from localization_nodes.formats.atomic import write_file
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import Edge, NodePoses
from localization_nodes.mapping.occupancy import FREE, OCCUPIED, Grid

_VERTEX = np.dtype([("point", "<f4", 3), ("colour", "u1", 3)])
_FACE = np.dtype([("count", "u1"), ("corners", "<i4", 3)])
# g2o's error of a rotation is the vector part of its quaternion: half the angle.
_TO_G2O = np.diag([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])


def write_ply(path: Path, polygons: Sequence[tuple[Array, Array]]) -> None:
    """Convex polygons (m, 3) with their colours (RGB from 0 to 1), as a binary triangle mesh."""
    vertices = np.zeros(sum(len(corners) for corners, _ in polygons), _VERTEX)
    triangles, start = [], 0
    for corners, colour in polygons:
        end = start + len(corners)
        vertices["point"][start:end], vertices["colour"][start:end] = corners, 255 * colour
        triangles += [(3, (start, k, k + 1)) for k in range(start + 1, end - 1)]
        start = end
    _write_ply(path, vertices, np.array(triangles, _FACE))


def write_cloud(path: Path, points: Array, colours: Array) -> None:
    """Points (n, 3) with their uint8 RGB, as a binary PLY file."""
    vertices = np.zeros(len(points), _VERTEX)
    vertices["point"], vertices["colour"] = points, colours
    _write_ply(path, vertices, None)


def _write_ply(path: Path, vertices: Array, faces: Array | None) -> None:
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
    ]
    body = vertices.tobytes()
    if faces is not None:
        header += [f"element face {len(faces)}", "property list uchar int vertex_indices"]
        body += faces.tobytes()
    write_file(path, "\n".join([*header, "end_header\n"]).encode() + body)


def write_g2o(path: Path, node_poses: NodePoses, edges: Sequence[Edge], component: int) -> None:
    """The poses are of the optical frames."""
    members = np.flatnonzero(node_poses.components == component).tolist()
    lines = [f"VERTEX_SE3:QUAT {k} {_pose_text(node_poses.pose(k))}" for k in members]
    for edge in edges:
        if node_poses.components[edge.first] == component:
            information = np.linalg.inv(_TO_G2O @ edge.pose.covariance @ _TO_G2O)
            numbers = f"{_pose_text(edge.pose.mean)} {_text(information[np.triu_indices(6)])}"
            lines.append(f"EDGE_SE3:QUAT {edge.first} {edge.second} {numbers}")
    write_file(path, "\n".join(lines) + "\n")


def write_nav2_grid(path: Path, grid: Grid) -> None:
    """The YAML file at `path` and a PGM beside it, as Nav2's map saver writes them."""
    image = np.select([grid.cells == FREE, grid.cells == OCCUPIED], [254, 0], 205).astype(np.uint8)
    header = f"P5\n{image.shape[1]} {image.shape[0]}\n255\n"
    write_file(path.with_suffix(".pgm"), header.encode() + image[::-1].tobytes())
    description = {
        "image": path.with_suffix(".pgm").name,
        "mode": "trinary",
        "resolution": grid.resolution,
        "origin": [round(grid.origin[0], 6), round(grid.origin[1], 6), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,  # Any higher, and the grey of unknown cells would load as free.
    }
    write_file(path, yaml.safe_dump(description, sort_keys=False, default_flow_style=None))


def _pose_text(pose: Pose) -> str:
    return _text(np.append(pose.translation, pose.quaternion()))


def _text(numbers: Array) -> str:
    return " ".join(map(repr, numbers.tolist()))
