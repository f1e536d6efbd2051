"""The planes in view, for RViz, as filled outlines that keep their colours."""

import colorsys
import math

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.nodes.display.markers import fan, to_colour, to_marker
from localization_nodes.nodes.messages.poses import to_point
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.planes.outlines import outlines
from localization_nodes.planes.segments import Segmentation

_MIN_PERIOD_SECONDS = 0.19
_MIN_NORMAL_COSINE = math.cos(math.radians(30))
_HUE_STEP = 0.618034  # The golden ratio keeps any number of hues apart.
_WHITE = (1.0, 1.0, 1.0)


class PlaneHues:
    """A plane takes the hue of the one that it overlaps most in the view before."""

    def __init__(self) -> None:
        self._labels, self._normals = np.zeros((0, 0), int), np.zeros((0, 3))
        self._hues, self._given = np.zeros(0), 0

    def of(self, found: Segmentation) -> Array:
        labels, normals = found.labels[::8, ::8].astype(int), found.segments.normals
        overlaps = np.zeros((len(normals) + 1, len(self._normals) + 1))
        if labels.shape == self._labels.shape:
            np.add.at(overlaps, (labels, self._labels), 1)
        overlaps = overlaps[1:, 1:] * (normals @ self._normals.T > _MIN_NORMAL_COSINE)
        hues = np.full(len(normals), np.nan)
        while overlaps.any():
            now, before = np.unravel_index(overlaps.argmax(), overlaps.shape)
            hues[now], overlaps[now], overlaps[:, before] = self._hues[before], 0, 0
        new = np.flatnonzero(np.isnan(hues))
        hues[new] = (self._given + np.arange(len(new))) * _HUE_STEP % 1
        self._given += len(new)
        self._labels, self._normals, self._hues = labels, normals, hues
        return hues


class PlaneDisplay:
    """Five times a second at most, and only while there is a subscriber."""

    def __init__(self, node: StageNode, topic: str) -> None:
        self._output, self._hues, self._shown = (
            node.output(MarkerArray, topic),
            PlaneHues(),
            -math.inf,
        )

    def show(self, header: Header, frame: DepthFrame, found: Segmentation) -> None:
        if abs(frame.stamp - self._shown) < _MIN_PERIOD_SECONDS or not self._output.is_wanted:
            return
        self._shown = frame.stamp
        faces = to_marker(header, "planes", Marker.TRIANGLE_LIST, 1.0, _WHITE)
        borders = to_marker(header, "outlines", Marker.LINE_LIST, 0.02, _WHITE)
        faces.color.a = 0.6
        polygons = outlines(found, frame.camera, convex=True)
        for corners, hue in zip(polygons, self._hues.of(found), strict=True):
            ring, rgb = list(map(to_point, corners)), colorsys.hsv_to_rgb(hue, 0.7, 0.9)
            sides = [end for k in range(len(ring)) for end in (ring[k - 1], ring[k])]
            for marker, points in ((faces, fan(ring)), (borders, sides)):
                marker.points.extend(points)
                marker.colors.extend([to_colour(rgb, marker.color.a)] * len(points))
        for marker in (faces, borders):
            marker.action = Marker.ADD if polygons else Marker.DELETE
        self._output.publish(MarkerArray(markers=[faces, borders]))
