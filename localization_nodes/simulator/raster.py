"""A z-buffer rasterizer with frustum and back-face culling."""

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.simulator.solids import Mesh

# Faces grow by this many pixels, so that rounding opens no crack between neighbours.
_OVERLAP_PIXELS = 1e-4


@dataclass(frozen=True, eq=False)
class Rendering:
    """A perfect image: float32 `inverse_depth` (0 for nothing), and int32 `faces` of `mesh`.

    `distances` are from the camera to each face's plane. `world_from_camera` is the pose at the
    middle row; over the readout, the camera moves by the 6-vector `readout_motion`.
    """

    inverse_depth: Array
    faces: Array
    distances: Array
    mesh: Mesh
    camera: Camera
    world_from_camera: Pose
    readout_motion: Array


def visible_part(mesh: Mesh, camera: Camera, world_from_camera: Pose, far: float) -> Mesh:
    """Drop the faces that are turned away, out of view, or wholly deeper than `far`."""
    left, right = -(camera.cx + 1) / camera.fx, (camera.width - camera.cx) / camera.fx
    top, bottom = -(camera.cy + 1) / camera.fy, (camera.height - camera.cy) / camera.fy
    inward = np.array([[0, 0, -1], [1, 0, -left], [-1, 0, right], [0, 1, -top], [0, -1, bottom]])
    inward = inward / np.linalg.norm(inward, axis=1, keepdims=True) @ world_from_camera.rotation.T
    eye = world_from_camera.translation
    return mesh.take(_cull(mesh.bounds, mesh.normals, eye, inward, float(far)))


def rasterize(
    mesh: Mesh, camera: Camera, world_from_camera: Pose, readout_motion: Array
) -> Rendering:
    """With a rolling shutter, unless `readout_motion` is zero."""
    slopes, edges, spans, distances = _project(mesh, camera, world_from_camera)
    slope_rates, edge_rates = np.zeros_like(slopes), np.zeros_like(edges)
    if readout_motion.any():
        first, last = (
            _project(mesh, camera, world_from_camera.retract(side * readout_motion))
            for side in (-0.5, 0.5)
        )
        slope_rates, edge_rates = last[0] - first[0], last[1] - first[1]
        is_facing = (first[2][:, 1] > 0) & (last[2][:, 1] > 0)
        spans[:, 0] = np.minimum(first[2][:, 0], last[2][:, 0])
        spans[:, 1] = np.maximum(first[2][:, 1], last[2][:, 1]) * is_facing

    inverse_depth = np.zeros((camera.height, camera.width), np.float32)
    faces = np.zeros(inverse_depth.shape, np.int32)
    _fill(slopes, edges, slope_rates, edge_rates, spans, inverse_depth, faces)
    # Empty pixels name face 0, which must then have a distance even if there is no face.
    distances = np.append(distances, 0.0).astype(np.float32)
    return Rendering(
        inverse_depth, faces, distances, mesh, camera, world_from_camera, readout_motion
    )


def _project(mesh: Mesh, camera: Camera, world_from_camera: Pose) -> tuple[Array, ...]:
    """Per face: linear forms of its inverse depth and of its edges, its rows, and its distance."""
    eye = world_from_camera.translation
    points = (mesh.corners - eye) @ world_from_camera.rotation
    distances = np.einsum("ij,ij->i", mesh.normals, eye - mesh.corners[:, 0])
    facing = distances > 1e-6
    # Inverse depth and the side of each edge are both linear in (u, v, 1), even for a face that
    # reaches behind the camera, so nothing needs clipping.
    from_pixel = np.linalg.inv(camera.matrix)
    slopes = -mesh.normals @ world_from_camera.rotation @ from_pixel
    slopes /= np.where(facing, distances, 1.0)[:, None]
    edges = np.cross(np.roll(points, -1, axis=1), points) @ from_pixel
    edges[np.linalg.norm(np.roll(points, -1, axis=1) - points, axis=2) < 1e-9] = (0.0, 0.0, 1.0)
    rows = camera.cy + camera.fy * points[..., 1] / np.maximum(points[..., 2], 1e-6)
    ahead = (points[..., 2] > 1e-6).all(axis=1)
    first = np.where(ahead, np.floor(rows.min(axis=1)), 0)
    end = np.where(ahead, np.ceil(rows.max(axis=1)) + 1, camera.height) * facing
    spans = np.clip(np.column_stack((first, end)), 0, camera.height).astype(np.int64)
    return slopes, edges, spans, distances


@compiled
def _cull(bounds: Array, normals: Array, eye: Array, inward: Array, far: float) -> Array:
    kept = np.empty(len(bounds), np.int64)
    count = 0
    for face in range(len(bounds)):
        x, y, z = bounds[face, 0] - eye[0], bounds[face, 1] - eye[1], bounds[face, 2] - eye[2]
        seen = x * normals[face, 0] + y * normals[face, 1] + z * normals[face, 2] < 0.0
        for side in range(len(inward)):
            inside = x * inward[side, 0] + y * inward[side, 1] + z * inward[side, 2]
            seen &= inside + bounds[face, 3] + (far if side == 0 else 0.0) > 0.0
        kept[count] = face
        count += seen
    return kept[:count]


@compiled
def _fill(
    slopes: Array,
    edges: Array,
    slope_rates: Array,
    edge_rates: Array,
    spans: Array,
    inverse_depth: Array,
    faces: Array,
) -> None:
    height, width = inverse_depth.shape
    for face in range(len(slopes)):
        label = np.int32(face)
        for v in range(spans[face, 0], spans[face, 1]):
            low, high, time = 0.0, width - 1.0, (v + 0.5) / height - 0.5
            for edge in range(4):
                a = edges[face, edge, 0] + time * edge_rates[face, edge, 0]
                b = edges[face, edge, 1] + time * edge_rates[face, edge, 1]
                c = edges[face, edge, 2] + time * edge_rates[face, edge, 2]
                rest = b * v + c + _OVERLAP_PIXELS * (abs(a) + abs(b))
                if a > 0.0:
                    low = max(low, -rest / a)
                elif a < 0.0:
                    high = min(high, -rest / a)
                elif rest < 0.0:
                    high = -1.0
            if not low <= high:
                continue
            start, end = math.ceil(low), int(high) + 1
            a = slopes[face, 0] + time * slope_rates[face, 0]
            b = slopes[face, 1] + time * slope_rates[face, 1]
            c = slopes[face, 2] + time * slope_rates[face, 2]
            step, base = np.float32(a), np.float32(a * start + b * v + c)
            depths, labels = inverse_depth[v, start:end], faces[v, start:end]
            for u in range(len(depths)):
                value, before, labelled = base + step * np.float32(u), depths[u], labels[u]
                labels[u] = label if value > before else labelled
                depths[u] = max(value, before)
