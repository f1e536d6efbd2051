"""The map on latched topics: its graph, its planes, its coloured cloud and its occupancy grid."""

import array
import time

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.drawing import (
    coloured_points,
    merged_cloud,
    plane_colour,
    plane_polygons,
)
from localization_nodes.mapping.graph.elements import EdgeKind, Node
from localization_nodes.mapping.occupancy import GridBuilder
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.nodes.display.markers import fan, to_colour, to_marker
from localization_nodes.nodes.messages.arrays import to_cloud
from localization_nodes.nodes.messages.poses import to_header, to_point, to_pose
from localization_nodes.nodes.runtime.stage_node import StageNode

_PLANES_PER_NODE, _PLANE_OPACITY = 8, 0.35
_MIN_LEVEL_COSINE, _MAX_FLOOR_HEIGHT = 0.9, 0.15
_GRAPH_HEIGHT = 0.02  # Metres above the base, to lie on the occupancy grid and under the paths.
_IDLE_RATIO = 10.0  # After drawing, pause for this many times as long as it took.
_CLOUD_VOXEL = 0.05
_CLOUD_POINT = np.dtype([(name, "f4") for name in ("x", "y", "z", "rgb")])
_GREY, _RED = (0.3, 0.3, 0.4), (0.84, 0.16, 0.11)


class MapDisplay:
    """Draws what has changed, and only for a topic that has a subscriber."""

    def __init__(self, node: StageNode) -> None:
        self._node, self._grids = node, GridBuilder(node.settings.mapping)
        self._topics = [
            (node.output(MarkerArray, "map/graph", latched=True), self._graph),
            (node.output(MarkerArray, "map/planes", latched=True), self._planes),
            (node.output(PointCloud2, "map/cloud", latched=True), self._cloud),
            (node.output(OccupancyGrid, "map", latched=True), self._grid),
        ]
        self._shown: list[object] = [None] * len(self._topics)
        self._meshes: dict[Node, tuple[list[object], list[ColorRGBA]]] = {}
        self._points: dict[Node, tuple[Array, Array]] = {}
        self._due, self._has_grid = 0.0, False

    def show(self, place_map: PlaceMap, component: int) -> None:
        """`place_map` must not change meanwhile."""
        start, state = time.monotonic(), (place_map.node_poses, len(place_map.edges), component)
        if start < self._due:
            return
        header = to_header(self._node.now(), self._node.options.map_frame)
        for k, (output, draw) in enumerate(self._topics):
            if output.is_wanted and self._shown[k] != state:
                self._shown[k] = state
                if message := draw(header, place_map, component):
                    output.publish(message)
        self._due = start + _IDLE_RATIO * (time.monotonic() - start)

    def _graph(self, header: Header, place_map: PlaceMap, component: int) -> MarkerArray:
        node_poses = place_map.node_poses
        points = [
            to_point(_graph_position(node, node_poses.pose(k)))
            for k, node in enumerate(place_map.nodes)
        ]
        nodes = to_marker(header, "nodes", Marker.SPHERE_LIST, 0.16, _GREY)
        edges = to_marker(header, "edges", Marker.LINE_LIST, 0.01, _GREY)
        closures = to_marker(header, "loop_closures", Marker.LINE_LIST, 0.06, _RED)
        nodes.points = [points[k] for k in node_poses.members(component)]
        for edge in place_map.edges:
            if node_poses.components[edge.first] == component:
                lines = closures if edge.kind is EdgeKind.LOOP else edges
                lines.points.extend((points[edge.first], points[edge.second]))
        for marker in (nodes, edges, closures):
            marker.action = Marker.ADD if marker.points else Marker.DELETE
        return MarkerArray(markers=[nodes, edges, closures])

    def _planes(self, header: Header, place_map: PlaceMap, component: int) -> MarkerArray:
        """A marker per node, so that an optimization changes only the markers' poses."""
        markers = [Marker(header=header, action=Marker.DELETEALL)]
        for k in place_map.node_poses.members(component):
            node, pose = place_map.nodes[k], place_map.node_poses.pose(k)
            if node not in self._meshes:
                self._meshes[node] = _mesh(node, pose.rotation)
            marker = to_marker(header, "planes", Marker.TRIANGLE_LIST, 1.0, (1.0, 1.0, 1.0))
            marker.id, marker.pose, marker.color.a = k, to_pose(pose), _PLANE_OPACITY
            marker.points, marker.colors = self._meshes[node]
            markers += [marker] if marker.points else []
        return MarkerArray(markers=markers)

    def _cloud(self, header: Header, place_map: PlaceMap, component: int) -> PointCloud2:
        members = {place_map.nodes[k]: k for k in place_map.node_poses.members(component)}
        self._points = {n: self._points.get(n) or coloured_points(n, _CLOUD_VOXEL) for n in members}
        if not members:
            return to_cloud(header, np.zeros(0, _CLOUD_POINT))
        parts = ((place_map.node_poses.pose(k), *self._points[node]) for node, k in members.items())
        points, colours = merged_cloud(parts, _CLOUD_VOXEL)
        # As PCL has it: a float32 with the bits of 0x00RRGGBB.
        rgb = (colours @ np.array([2**16, 2**8, 1])).astype(np.uint32).view(np.float32)
        return to_cloud(header, np.column_stack((points, rgb)).view(_CLOUD_POINT).ravel())

    def _grid(self, header: Header, place_map: PlaceMap, component: int) -> OccupancyGrid | None:
        """Without a floor there is none, but one that was sent before is replaced by a blank."""
        grid = self._grids.build(place_map.nodes, place_map.node_poses, component)
        if grid is None and not self._has_grid:
            return None
        cells = grid.cells if grid else np.full((1, 1), -1, np.int8)
        message = OccupancyGrid(header=header, data=array.array("b", cells.tobytes()))
        info, self._has_grid = message.info, True
        info.map_load_time, info.resolution = (
            header.stamp,
            self._node.settings.mapping.grid_resolution,
        )
        info.height, info.width = cells.shape
        info.origin = to_pose(Pose(np.eye(3), np.append(grid.origin if grid else (0, 0), 0.0)))
        return message


def _graph_position(node: Node, map_from_optical: Pose) -> Array:
    """Where the base stood, if the mount is known, so that the graph lies on the floor."""
    if node.mount is None:
        return map_from_optical.translation
    return (map_from_optical @ node.mount.inverse()).apply(np.array([0.0, 0.0, _GRAPH_HEIGHT]))


def _hides_the_floor(corners: Array, normal: Array, mount: Pose) -> bool:
    """The floor itself and the ceiling. The occupancy grid and the paths are drawn there."""
    rise, height = mount.rotation[2] @ normal, mount.apply(corners)[:, 2].mean()
    return bool(
        rise < -_MIN_LEVEL_COSINE or (rise > _MIN_LEVEL_COSINE and height < _MAX_FLOOR_HEIGHT)
    )


def _mesh(node: Node, rotation: Array) -> tuple[list[object], list[ColorRGBA]]:
    points, colours = [], []
    for corners, normal in plane_polygons(node)[:_PLANES_PER_NODE]:
        if node.mount and _hides_the_floor(corners, normal, node.mount):
            continue
        triangles = fan(list(map(to_point, corners)))
        points += triangles
        colours += [to_colour(plane_colour(rotation @ normal), _PLANE_OPACITY)] * len(triangles)
    return points, colours
