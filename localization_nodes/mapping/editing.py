"""Takes loop closures and whole runs out of a map again."""

from collections.abc import Collection
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.drift import DriftModel
from localization_nodes.mapping.graph.elements import (
    NO_MOTION,
    Edge,
    EdgeKind,
    MapLocation,
    MappingRun,
    NodePoses,
)
from localization_nodes.mapping.loop_closure import optimized
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.plane_association import PlaneAssociation

_DRIFT_TOLERANCE = 1.01


def withdraw_closures(place_map: PlaceMap, closures: Collection[Edge]) -> None:
    """Also undoes the edges and replacements of nodes that rested on them. A map may fall apart."""
    if not closures:
        return
    edges = independent_edges(place_map.edges, closures, place_map.node_poses)
    node_poses = _regrouped(place_map, edges)
    # Two nodes that only a closure had brought together do not show the same place.
    linked = {edge.ends for edge in edges}
    for node in np.flatnonzero(~node_poses.is_active).tolist():
        successor = int(node_poses.successors[node])
        if (min(node, successor), max(node, successor)) not in linked:
            node_poses = node_poses.with_successor(node, -1)
    place_map.edges, place_map.node_poses = edges, optimized(node_poses, edges)
    earliest = min(closure.second for closure in closures)
    place_map.runs = [
        run if run.first_node <= earliest else replace(run, poses_before=None)
        for run in place_map.runs
    ]


def independent_edges(
    edges: list[Edge], closures: Collection[Edge], node_poses: NodePoses
) -> list[Edge]:
    """The edges that would have been made without the `closures`.

    The graph is replayed with and without them. An edge depends on them if its ends were then
    too uncertain of each other to be registered, and more so than they really were.
    """
    start = min(map(edges.index, closures))
    made, kept, with_them, without = edges[:start], edges[:start], DriftModel(), DriftModel()
    newest = max((edge.second for edge in made), default=0)
    for (node, is_closure), batch in groupby(edges[start:], _node_and_kind):
        group = list(batch)
        if is_closure:
            kept += [edge for edge in group if edge not in closures]
        else:
            # A new node lies where the one before it does, to within odometry.
            source = MapLocation(node - 1 if node > newest else node, NO_MOTION)
            actual = with_them.around(source, made, node_poses)
            drift = without.around(source, kept, node_poses)
            holds = drift.is_small | (drift.metres <= _DRIFT_TOLERANCE * actual.metres)
            kept += [edge for edge in group if holds[edge.first]]
        made += group
        newest = max(newest, node)
    return kept


def before_run(place_map: PlaceMap, run: int) -> PlaceMap:
    """The map as that run found it, less any closures that have been withdrawn since."""
    found = place_map.runs[run]
    if not run:
        return PlaceMap()
    earlier = _subset(place_map, np.arange(len(place_map)) < found.first_node)
    earlier.calibration = found.calibration_before
    if found.poses_before is None:
        earlier.node_poses = optimized(earlier.node_poses, earlier.edges)
    else:
        earlier.node_poses = replace(earlier.node_poses, poses=found.poses_before)
    return earlier


def without_run(place_map: PlaceMap, run: int) -> PlaceMap:
    """Later runs stay. One that was placed only through this run becomes a component of its own."""
    if run == len(place_map.runs) - 1:
        return before_run(place_map, run)
    nodes, rest = place_map.nodes_of_run(run), place_map.snapshot()
    withdraw_closures(rest, [each for each in rest.closures if each.second in nodes])
    rest = _subset(rest, ~np.isin(np.arange(len(rest)), nodes))
    rest.runs[run:] = [replace(each, poses_before=None) for each in rest.runs[run:]]
    rest.node_poses = optimized(rest.node_poses, rest.edges)
    return rest


def _node_and_kind(edge: Edge) -> tuple[int, bool]:
    return edge.second, edge.kind is EdgeKind.LOOP


def _subset(place_map: PlaceMap, is_kept: Array) -> PlaceMap:
    """The flagged nodes, which are whole runs, numbered anew."""
    old, kept, subset = place_map.node_poses, np.flatnonzero(is_kept), PlaceMap()
    numbers = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)  # Takes -1 to -1.
    subset.nodes, subset.calibration = [place_map.nodes[k] for k in kept], place_map.calibration
    subset.edges = [
        replace(edge, first=int(numbers[edge.first]), second=int(numbers[edge.second]))
        for edge in place_map.edges
        if is_kept[edge.first] and is_kept[edge.second]
    ]
    subset.runs = [
        MappingRun(int(numbers[run.first_node]), run.poses_before, run.calibration_before)
        for run in place_map.runs
        if is_kept[run.first_node]
    ]
    subset.node_poses = NodePoses(
        old.poses[kept], old.components[kept], old.ranges[kept], numbers[old.successors[kept]]
    )
    subset.node_poses = _regrouped(subset, subset.edges)
    if old.planes.sightings:
        PlaneAssociation(subset).update()
    return subset


def _regrouped(place_map: PlaceMap, edges: list[Edge]) -> NodePoses:
    """With the components that the edges make. A piece that split off gets its own origin."""
    old, count = place_map.node_poses, len(place_map)
    ends = np.array([edge.ends for edge in edges], np.int64).reshape(-1, 2).T
    graph = csr_matrix((np.ones(len(edges)), tuple(ends)), (count, count))
    labels = connected_components(graph, directed=False)[1]
    firsts, poses = np.unique(labels, return_index=True)[1], old.poses.copy()
    keep_their_frames = np.unique(old.components, return_index=True)[1]
    for first in np.setdiff1d(firsts, keep_their_frames).tolist():
        move = (place_map.nodes[first].mount or Pose.identity()) @ old.pose(first).inverse()
        poses[labels == labels[first]] = move.matrix() @ poses[labels == labels[first]]
    return replace(old, poses=poses, components=firsts[labels].astype(np.int64))
