"""The map's part in a run: its file, its stage, and the poses that it gives."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.formats.map_file import MapWriter, read_map
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.estimate import MapEstimate, MapState
from localization_nodes.mapping.graph.elements import Edge, MapLocation
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.settings.mapping import MappingSettings
from localization_nodes.stages.map_server import MapServer

_SAVE_EVERY = 20  # Nodes.


class MapRun:
    """With a `writer` it maps, and else it localizes."""

    def __init__(self, server: MapServer, path: Path, writer: MapWriter | None) -> None:
        self.server, self.path, self._writer = server, path, writer
        self.states, self._visited = Counter[MapState](), set[int]()
        self._known = self._saved = len(server.map)
        self._rows = array("d")  # Time, node, the pose in that node, and the mount.

    @property
    def is_mapping(self) -> bool:
        return self._writer is not None

    @property
    def new_closures(self) -> list[Edge]:
        return [each for each in self.server.map.closures if each.second >= self._known]

    def add(self, estimate: MapEstimate) -> None:
        self.states[estimate.state] += 1
        if estimate.location:
            self._visited.add(estimate.location.node)
            node, pose = estimate.location.node, estimate.location.pose.mean
            self._rows.extend((estimate.stamp, node))
            for each in (pose, estimate.mount or Pose.identity()):
                self._rows.extend((*each.translation, *each.quaternion()))
        if self._writer and len(self.server.map) >= self._saved + _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._writer:
            self._saved = len(self.server.map)
            self._writer.save()

    def poses(self) -> Iterator[tuple[float, Pose]]:
        """Of the frames that had one and still do, as the map lies now."""
        retractions = self.server.retractions
        for row in np.array(self._rows).reshape(-1, 16):
            if any(each.covers(row[0], row[1]) for each in retractions):
                continue
            pose = UncertainPose.exact(Pose.from_quaternion(row[2:5], row[5:9]))
            mount = Pose.from_quaternion(row[9:12], row[12:])
            yield row[0], self.server.pose_of(MapLocation(int(row[1]), pose), mount).mean

    def trajectory(self) -> Trajectory:
        return Trajectory.from_poses(self.poses())

    def summary(self) -> dict[str, Any]:
        place_map = self.server.map
        visited = {int(place_map.node_poses.components[node]) for node in self._visited}
        return {
            **map_summary(place_map),
            "file": str(self.path),
            "nodes_added": len(place_map) - self._known,
            "components_visited": sorted(visited),
            "states": {state.value: self.states[state] for state in MapState},
        }

    def headline(self) -> str:
        return (
            "Map: {file} (nodes: {nodes}, {nodes_added} new; loop closures: {loop_closures}; "
            "components: {components})".format(**self.summary())
        )


def map_summary(place_map: PlaceMap) -> dict[str, int]:
    return {
        "nodes": len(place_map),
        "nodes_replaced": int(np.count_nonzero(~place_map.node_poses.is_active)),
        "edges": len(place_map.edges),
        "loop_closures": len(place_map.closures),
        "components": len(place_map.components),
    }


@contextmanager
def open_map_run(
    path: Path, is_mapping: bool, settings: MappingSettings, mount: Pose | None
) -> Iterator[MapRun]:
    """Mapping extends the file if there is one."""
    writer = MapWriter(path) if is_mapping else None
    try:
        place_map = writer.map if writer else read_map(path)
        place_map.update_index()
        yield MapRun(
            MapServer(settings, place_map, is_mapping=is_mapping, mount=mount), path, writer
        )
    finally:
        if writer:
            writer.close()
