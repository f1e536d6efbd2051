"""A component of a map from above: its surfaces and its graph."""

import numpy as np

from localization_nodes.mapping.drawing import plan_frame, plan_points
from localization_nodes.mapping.graph.elements import EdgeKind
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.reports.chart import BLUE, RED
from localization_nodes.reports.page import Picture

_MAX_CELLS_PER_SIDE = 700


def floor_plan(place_map: PlaceMap, component: int) -> Picture:
    # Slow to import, and a run without a map has no use for it.
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    nodes, node_poses = place_map.nodes, place_map.node_poses
    frame = plan_frame(nodes, node_poses, component)
    upright, level = plan_points(nodes, node_poses, component, frame)
    positions = frame.apply(node_poses.poses[:, :3, 3])[:, :2]
    members = positions[node_poses.members(component)]
    everything = np.vstack((members, upright, level))
    low, high = everything.min(axis=0) - 0.3, everything.max(axis=0) + 0.3
    cell = max((high - low).max() / _MAX_CELLS_PER_SIDE, 0.015)
    bins = [np.arange(start, end + cell, cell) for start, end in zip(low, high, strict=True)]
    walls, floors = (np.histogramdd(points, bins)[0].T for points in (upright, level))
    ink = np.maximum(np.minimum(walls / 6.0, 1.0), 0.12 * (floors > 0))

    figure = Figure(
        (9.0, 1.0 + 8.0 * np.clip(ink.shape[0] / ink.shape[1], 0.3, 1.2)), layout="tight"
    )
    axes = figure.subplots()
    extent = bins[0][0], bins[0][-1], bins[1][0], bins[1][-1]
    axes.imshow(ink, "Greys", vmin=0.0, vmax=1.0, origin="lower", extent=extent)
    edges = [edge for edge in place_map.edges if node_poses.components[edge.first] == component]
    lines = [positions[[edge.first, edge.second]] for edge in edges]
    axes.add_collection(LineCollection(lines, colors=BLUE, linewidths=0.5, alpha=0.5))
    axes.plot(*members.T, ".", color=BLUE, markersize=3, label=f"nodes ({len(members)})")
    closures = positions[[edge.second for edge in edges if edge.kind is EdgeKind.LOOP]]
    axes.plot(*closures.T, "o", color=RED, fillstyle="none", label=f"closures ({len(closures)})")
    names = ("x (m)", "y (m)") if nodes[component].mount else ("metres", "metres")
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
    return Picture.from_figure(figure, f"Component {component} from above.")
