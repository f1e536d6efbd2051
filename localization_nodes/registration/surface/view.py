"""Everything that registration keeps of one depth frame."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.depth.sensor import DepthSensor
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.planes.segments import Segmentation, Segments
from localization_nodes.registration.surface.edges import edge_elements, index_edges
from localization_nodes.registration.surface.movable_objects import movable_cells
from localization_nodes.registration.surface.sampling import normal_space_samples
from localization_nodes.registration.surface.segment_table import ranked_table
from localization_nodes.registration.surface.surfels import (
    DEVIATION,
    Intrinsics,
    Noise,
    cell_size,
    downsample,
    surface_elements,
)
from localization_nodes.tiepoints.features import Features

_SURFACE_SAMPLES = 1800
_EDGE_SAMPLES = 400


def _intrinsics(camera: Camera) -> Intrinsics:
    fx, fy, cx, cy = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))
    return fx, fy, cx, cy, int(camera.width), int(camera.height)


def _noise(sensor: DepthSensor) -> Noise:
    return float(sensor.constant), float(sensor.linear), float(sensor.quadratic)


def colour_on_grid(image: Array) -> Array:
    """Block means. OpenCV halves an image faster than it divides by other factors."""
    height, width = image.shape[:2]
    factor = cell_size(width, height)
    image = image[: height - height % factor, : width - width % factor]
    while factor > 1:
        step = factor if factor % 2 else 2
        size = image.shape[1] // step, image.shape[0] // step
        image, factor = cv2.resize(image, size, interpolation=cv2.INTER_AREA), factor // step
    return image


@dataclass(frozen=True, eq=False)
class View:
    """A frame's planes, edges and features, and its depth and labels on a grid of about 160x120.

    `camera` describes that grid, and `colour` is uint8 RGB on it. The fields are small enough to
    store; the rest follows from them on first use, and `dataclasses.replace(view)` gives a copy
    without it.
    """

    camera: Camera
    sensor: DepthSensor
    depth: Array
    labels: Array
    segments: Segments
    edges: Array
    features: Features = field(default_factory=Features.empty)
    colour_is_registered: bool = False
    colour: Array | None = None
    velocity: Array | None = None
    """The camera's linear and angular velocity along its own axes, if it is known."""
    correction: Array | None = None
    """The parameters of self-calibration that have been applied, if any."""
    flicker: Array | None = None
    """For each cell, the deviation of its depth beyond the sensor's, as on glass."""

    def __post_init__(self) -> None:
        if not self.depth.shape == self.labels.shape == (self.camera.height, self.camera.width):
            raise InputError("a view's depth, labels and camera differ in size")
        if self.labels.max() > len(self.segments):
            raise InputError("a view's labels name more planes than it has")

    @staticmethod
    def of(
        frame: DepthFrame,
        segmentation: Segmentation,
        features: Features | None = None,
        colour_is_registered: bool = False,
    ) -> View:
        height, width = frame.depth.shape
        if segmentation.labels.shape != (height, width):
            raise InputError("the plane labels and the depth image differ in size")
        size, noise = cell_size(width, height), _noise(frame.sensor)
        columns, rows = width // size, height // size
        whole_cells = replace(frame.camera, width=columns * size, height=rows * size)
        camera = whole_cells.resized(columns, rows)
        depth, labels = downsample(frame.depth, segmentation.labels, size, camera.fx * size, noise)
        edges = edge_elements(frame.depth, size, _intrinsics(camera), noise)
        features = features or Features.empty()
        colour = None if frame.colour is None else colour_on_grid(frame.colour)
        return View(
            camera,
            frame.sensor,
            depth,
            labels,
            segmentation.segments,
            edges,
            features,
            colour_is_registered,
            colour,
        )

    @property
    def movable(self) -> Array:
        """A mask of the cells on free-standing objects."""
        noise = _noise(self.sensor)
        return movable_cells(self.depth, self.labels, self.segments, self.intrinsics, noise)

    @cached_property
    def static(self) -> View:
        """The static structure: the view without free-standing objects, which may move."""
        return self.without(self.movable)

    def without(self, mask: Array) -> View:
        """Without the cells of `mask`, and the edges and features that lie on or beside them."""
        labels = np.where(mask, 0, self.labels)
        kept = np.flatnonzero(np.bincount(labels.ravel(), minlength=len(self.segments) + 1)[1:])
        renamed = np.zeros(len(self.segments) + 1, np.uint16)
        renamed[kept + 1] = 1 + np.arange(len(kept))
        is_near = cv2.dilate(mask.view(np.uint8), np.ones((5, 5), np.uint8))
        edges = self.edges[self.edge_index[(self.edge_index >= 0) & (is_near == 0)]]
        depth = np.where(mask, np.float32(0.0), self.depth)
        cells = np.rint(self.camera.project(self.features.directions)).astype(np.int64)
        columns, rows = np.clip(cells, 0, (self.camera.width - 1, self.camera.height - 1)).T
        segments, features = (
            self.segments.take(kept),
            self.features[is_near[rows, columns] == 0],
        )
        return replace(
            self,
            depth=depth,
            labels=renamed[labels],
            segments=segments,
            edges=edges,
            features=features,
        )

    @cached_property
    def intrinsics(self) -> Intrinsics:
        return _intrinsics(self.camera)

    @cached_property
    def ranked(self) -> Array:
        return ranked_table(self.segments)

    @cached_property
    def surface(self) -> Array:
        normals = np.ascontiguousarray(self.segments.normals)
        noise = _noise(self.sensor)
        surfels = surface_elements(self.depth, self.labels, normals, self.intrinsics, noise)
        if self.flicker is not None:
            surfels[:, DEVIATION] = np.sqrt(surfels[:, DEVIATION] ** 2 + self.flicker.ravel() ** 2)
        return surfels

    @cached_property
    def samples(self) -> Array:
        return normal_space_samples(self.surface, _SURFACE_SAMPLES)

    @cached_property
    def edge_samples(self) -> Array:
        return normal_space_samples(self.edges, _EDGE_SAMPLES)

    @cached_property
    def edge_index(self) -> Array:
        return index_edges(self.edges, self.intrinsics)


@dataclass(frozen=True, eq=False)
class PlacedView:
    """A view, and the pose of its optical frame in the frame that a refinement works in."""

    view: View
    pose: Pose

    @cached_property
    def inverse_matrix(self) -> Array:
        return self.pose.inverse().matrix()
