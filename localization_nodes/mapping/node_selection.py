"""Keyframe selection: whether a node covers a view, and whether its scene has changed."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import NodePoses
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.verification import IN_FREE_SPACE, Verification
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.settings.mapping import MappingSettings

_FULL_SPACING_DEPTH, _MIN_SPACING_SHARE = 2.0, 0.3  # Nearer scenes get denser nodes.
_CHANGED_SHARE = 0.03  # Of the samples: a carton at 3 m.


def covering_node(
    node_poses: NodePoses, pose: Pose, depth: float, among: Array, settings: MappingSettings
) -> int | None:
    """The nearest flagged node within the spacing of a camera that sees `depth` ahead."""
    distances, angles = node_poses.offsets(pose)
    closeness = min(max(depth / _FULL_SPACING_DEPTH, _MIN_SPACING_SHARE), 1.0)
    shifts = distances / (closeness * settings.node_distance)
    turns = angles / math.radians(settings.node_angle)
    covers = np.flatnonzero(among & node_poses.is_active & (shifts < 1.0) & (turns < 1.0))
    return int(covers[(shifts + turns)[covers].argmin()]) if len(covers) else None


def has_changed(view: View, earlier: View, earlier_from_view: Pose) -> bool:
    """Whether either view has surfaces where the other sees free space."""
    evidence = Verification.of(view, [PlacedView(earlier, Pose.identity())], earlier_from_view)
    shares = evidence.forward[:, IN_FREE_SPACE].sum(), evidence.backward[:, IN_FREE_SPACE].sum()
    return bool(max(shares) > _CHANGED_SHARE)


def retire_duplicates(
    place_map: PlaceMap, nodes: range, older: Array, settings: MappingSettings
) -> None:
    """Of `nodes` that were made before a closure showed them to lie on the flagged `older` ones.

    The older view is kept unless the scene has changed.
    """
    neighbours: dict[int, list[int]] = {}
    for edge in place_map.edges:
        if edge.second in nodes and edge.first < len(older) and older[edge.first]:
            neighbours.setdefault(edge.second, []).append(edge.first)
    for node, linked in neighbours.items():
        node_poses = place_map.node_poses
        pose, among = node_poses.pose(node), np.isin(np.arange(len(node_poses)), linked)
        old = covering_node(node_poses, pose, node_poses.ranges[node], among, settings)
        if old is not None and node_poses.is_active[node]:
            relative = node_poses.pose(old).inverse() @ pose
            is_stale = has_changed(place_map.view(node), place_map.view(old), relative)
            retired, kept = (old, node) if is_stale else (node, old)
            place_map.node_poses = node_poses.with_successor(retired, kept)
