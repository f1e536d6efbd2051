"""The map's part in a run: its file, its stage, and the poses that it gives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.formats.map_file import MapWriter, read_map
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.estimate import MapState
from localization_nodes.mapping.graph.elements import Edge
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.pipeline.chain import FrameResult
from localization_nodes.pipeline.map_trajectory import MapTrajectory
from localization_nodes.settings.mapping import MappingSettings
from localization_nodes.stages.map_server import MapServer

_SAVE_EVERY = 20  # Nodes.


class MapRun:
    """With a `writer` it maps, and else it localizes."""

    def __init__(self, server: MapServer, path: Path, writer: MapWriter | None) -> None:
        self.server, self.path, self._writer = server, path, writer
        self.states, self._visited = Counter[MapState](), set[int]()
        self._known = self._saved = len(server.map)
        self._trajectory = MapTrajectory(server, writer is not None)

    @property
    def is_mapping(self) -> bool:
        return self._writer is not None

    @property
    def new_closures(self) -> list[Edge]:
        return [each for each in self.server.map.closures if each.second >= self._known]

    def add(self, result: FrameResult) -> None:
        assert result.in_map
        self.states[result.in_map.state] += 1
        if result.in_map.location:
            self._visited.add(result.in_map.location.node)
        self._trajectory.add(result)
        if self._writer and len(self.server.map) >= self._saved + _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._writer:
            self._saved = len(self.server.map)
            self._writer.save()

    def finish(self) -> None:
        self._trajectory.finish()

    def poses(self) -> Iterator[tuple[float, Pose]]:
        return self._trajectory.poses()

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
