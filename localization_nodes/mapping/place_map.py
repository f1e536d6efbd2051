"""A map in memory. Views stay packed but for the few in use."""

from __future__ import annotations

import copy
import threading
from bisect import bisect_right
from dataclasses import replace
from functools import lru_cache

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import Edge, EdgeKind, MappingRun, Node, NodePoses
from localization_nodes.mapping.index.colour_index import ColourIndex
from localization_nodes.mapping.index.shape_index import Proposals, ShapeIndex
from localization_nodes.mapping.index.tree_search import propose_by_tree
from localization_nodes.mapping.packing import pack_view, unpack_view
from localization_nodes.mapping.thumbnail import pack_thumbnail, unpack_thumbnail
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.mapping import MappingSettings

_CACHED_VIEWS = 96


def median_depth(view: View) -> float:
    depths = view.depth[::4, ::4]
    return float(np.median(depths[depths > 0])) if depths.any() else 1.0


def pack_node(stamp: float, view: View, mount: Pose | None) -> Node:
    return Node(stamp, pack_view(view), mount, pack_thumbnail(view.colour))


def unpack_with_colour(packed: bytes, thumbnail: bytes) -> View:
    view = unpack_view(packed)
    return replace(view, colour=unpack_thumbnail(thumbnail, view.camera.width, view.camera.height))


class PlaceMap:
    """One thread may change it while others search.

    Nodes and edges are appended in place. To remove or change an edge, assign a new list.
    `calibration` is what self-calibration has learnt of the rig, in a text of its own format.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []
        self.runs: list[MappingRun] = []
        self.node_poses = NodePoses.empty()
        self.calibration = ""
        self.view = lru_cache(_CACHED_VIEWS)(self._unpack)
        self.global_search = MappingSettings().global_search
        self._clear_index()
        self._index_lock = threading.RLock()

    def __len__(self) -> int:
        return len(self.node_poses)

    @property
    def components(self) -> list[int]:
        return np.unique(self.node_poses.components).tolist()

    @property
    def closures(self) -> list[Edge]:
        return [edge for edge in self.edges if edge.kind is EdgeKind.LOOP]

    def nodes_of_run(self, run: int) -> range:
        starts = [*(each.first_node for each in self.runs), len(self)]
        return range(starts[run], starts[run + 1])

    def run_of(self, node: int) -> int:
        return bisect_right(self.runs, node, key=lambda run: run.first_node) - 1

    def add_node(self, node: Node, pose: Pose, component: int | None = None) -> int:
        """Without a component, the node starts one."""
        number, depth = len(self), median_depth(unpack_view(node.packed))
        self.runs = self.runs or [MappingRun(0)]
        self.nodes.append(node)
        self.node_poses = self.node_poses.with_node(
            pose, number if component is None else component, depth
        )
        return number

    def replace_view(self, node: int, view: View) -> None:
        """For a corrected view of the same scene. The indices are built anew when next needed."""
        old = self.nodes[node]
        self.nodes[node] = replace(old, packed=pack_view(view))
        self.view.cache_clear()
        with self._index_lock:
            if node < len(self._planes):
                self._clear_index()

    def limit_cache(self, views: int) -> None:
        """An unpacked view takes about 2 MB. Mapping needs few, and global searches many."""
        self.view = lru_cache(views)(self._unpack)

    def snapshot(self) -> PlaceMap:
        """The nodes, edges and poses as they are now, to save or draw on another thread."""
        frozen = copy.copy(self)
        frozen.nodes, frozen.edges = list(self.nodes), list(self.edges)
        frozen.runs = list(self.runs)
        return frozen

    def propose_by_colour(self, view: View, allowed: Array, count: int) -> list[int]:
        """Some of the flagged nodes, the best first."""
        with self._index_lock:
            self.update_index()
            return self._colours.propose(view.features, allowed, count)

    def propose_by_shape(self, view: View, allowed: Array) -> list[Proposals]:
        """Poses among the flagged nodes, from each proposer that `global_search` names."""
        with self._index_lock:
            self.update_index()
            found = [] if self.global_search == "tree" else [self._shapes.propose(view, allowed)]
            if self.global_search != "index":
                found.append(propose_by_tree(view.ranked, self._planes, allowed))
            return found

    def update_index(self) -> None:
        """The index is not stored, so that it can improve without a change of format."""
        with self._index_lock:
            for node in range(len(self._planes), len(self)):
                view = self.view(node)
                self._shapes.add(node, view)
                self._colours.add(node, view.features)
                self._planes.append(view.ranked)

    def _clear_index(self) -> None:
        self._shapes, self._colours = ShapeIndex(), ColourIndex()
        self._planes: list[Array] = []

    def _unpack(self, node: int) -> View:
        return unpack_with_colour(self.nodes[node].packed, self.nodes[node].thumbnail)
