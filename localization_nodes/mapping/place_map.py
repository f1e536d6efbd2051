"""A map in memory. Views stay packed but for the few in use."""

from __future__ import annotations

import copy
import threading
from functools import lru_cache

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import Edge, Node, NodePoses
from localization_nodes.mapping.index.colour_index import ColourIndex
from localization_nodes.mapping.index.shape_index import Proposals, ShapeIndex
from localization_nodes.mapping.packing import unpack_view
from localization_nodes.registration.surface.view import View

_CACHED_VIEWS = 96


def median_depth(view: View) -> float:
    depths = view.depth[::4, ::4]
    return float(np.median(depths[depths > 0])) if depths.any() else 1.0


class PlaceMap:
    """Nodes and edges are only ever appended. One thread may do so while others search."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []
        self.node_poses = NodePoses.empty()
        self.view = lru_cache(_CACHED_VIEWS)(self._unpack)
        self._shapes, self._colours, self._indexed = ShapeIndex(), ColourIndex(), 0
        self._index_lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.node_poses)

    @property
    def components(self) -> list[int]:
        return np.unique(self.node_poses.components).tolist()

    def add_node(self, node: Node, pose: Pose, component: int | None = None) -> int:
        """Without a component, the node starts one."""
        number, depth = len(self), median_depth(unpack_view(node.packed))
        self.nodes.append(node)
        self.node_poses = self.node_poses.with_node(
            pose, number if component is None else component, depth
        )
        return number

    def snapshot(self) -> PlaceMap:
        """The nodes, edges and poses as they are now, to save or draw on another thread."""
        frozen = copy.copy(self)
        frozen.nodes, frozen.edges = list(self.nodes), list(self.edges)
        return frozen

    def propose(self, view: View, allowed: Array, by_colour: int) -> tuple[Proposals, list[int]]:
        """Poses among the flagged nodes by shape, and some nodes by colour."""
        self.update_index()
        with self._index_lock:
            return (
                self._shapes.propose(view, allowed),
                self._colours.propose(view.features, allowed, by_colour),
            )

    def update_index(self) -> None:
        """The index is not stored, so that it can improve without a change of format."""
        with self._index_lock:
            for node in range(self._indexed, len(self)):
                view = self.view(node)
                self._shapes.add(node, view)
                self._colours.add(node, view.features)
                self._indexed += 1

    def _unpack(self, node: int) -> View:
        return unpack_view(self.nodes[node].packed)
