"""Where in its map the map server last was, kept for its next start."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field
from rclpy.node import Node

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.graph.elements import MapLocation
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.nodes.messages.keyframes import (
    NUMBER_COUNT,
    KeyframeMessage,
    keyframe_of_numbers,
    numbers_of_keyframe,
)
from localization_nodes.nodes.messages.poses import numbers_of_pose, pose_of_numbers
from localization_nodes.nodes.runtime.checkpoint import (
    Checkpoint,
    CheckpointFile,
    CovarianceNumbers,
    PoseNumbers,
)

LocatedKeyframe = tuple[KeyframeMessage, MapLocation]


class MapCheckpoint(Checkpoint):
    map_file: str
    stamp: float
    keyframe: Annotated[list[float], Field(min_length=NUMBER_COUNT, max_length=NUMBER_COUNT)]
    node: Annotated[int, Field(ge=0)]
    node_stamp: float
    node_from_optical: PoseNumbers
    covariance: CovarianceNumbers


class MapCheckpoints:
    """The node's stamp tells this map from another one in the same file."""

    def __init__(self, node: Node, map_file: Path) -> None:
        self._file, self._map_file = CheckpointFile(node, MapCheckpoint), str(map_file.resolve())

    def read(self, place_map: PlaceMap) -> LocatedKeyframe | None:
        saved, nodes = self._file.read(), place_map.nodes
        if not saved or saved.map_file != self._map_file:
            return None
        if saved.node >= len(nodes) or nodes[saved.node].stamp != saved.node_stamp:
            return None
        try:
            keyframe = keyframe_of_numbers(saved.stamp, np.array(saved.keyframe))
            mean = pose_of_numbers(saved.node_from_optical)
        except InputError:
            return None
        pose = UncertainPose(mean, np.reshape(saved.covariance, (6, 6)))
        return keyframe, MapLocation(saved.node, pose)

    def write(self, place_map: PlaceMap, located: LocatedKeyframe | None) -> None:
        """`place_map` must be what its file holds."""
        if located is None or not located[0].run:
            self._file.remove()
            return
        keyframe, location = located
        checkpoint = MapCheckpoint(
            map_file=self._map_file,
            stamp=keyframe.odometry.stamp,
            keyframe=numbers_of_keyframe(keyframe).tolist(),
            node=location.node,
            node_stamp=place_map.nodes[location.node].stamp,
            node_from_optical=numbers_of_pose(location.pose.mean),
            covariance=location.pose.covariance.ravel().tolist(),
        )
        self._file.write(checkpoint)
