"""What `localize map` tells of a map, and what it writes."""

from datetime import datetime, timezone
from itertools import compress
from pathlib import Path

import numpy as np

from localization_nodes.formats.atomic import write_file
from localization_nodes.formats.map_exports import (
    write_cloud,
    write_g2o,
    write_nav2_grid,
    write_ply,
)
from localization_nodes.mapping.drawing import (
    coloured_points,
    merged_cloud,
    plane_colour,
    plane_polygons,
)
from localization_nodes.mapping.graph.elements import EdgeKind
from localization_nodes.mapping.occupancy import GridBuilder
from localization_nodes.mapping.packing import unpack_view
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.reports.closures import closure_blocks, describe_closure
from localization_nodes.reports.floor_plan import floor_plan
from localization_nodes.reports.page import Section, Text, write_page
from localization_nodes.settings.mapping import MappingSettings

_CLOUD_VOXEL = 0.02


def describe_map(place_map: PlaceMap) -> list[str]:
    node_poses, kinds = place_map.node_poses, [edge.kind for edge in place_map.edges]
    planes, coloured = 0, 0
    active = list(compress(place_map.nodes, node_poses.is_active))
    for view in (unpack_view(node.packed) for node in active):
        planes, coloured = planes + len(view.segments), coloured + bool(len(view.features))
    lines = [
        f"Nodes: {len(active)}, {coloured} of them with colour",
        f"Replaced nodes, kept so that a run can be undone: {len(place_map) - len(active)}",
        f"Planes: {planes}",
        f"Edges: {len(kinds)}",
        f"Loop closures: {kinds.count(EdgeKind.LOOP)}",
        f"Runs: {len(place_map.runs)}",
        f"Components: {len(place_map.components)}",
    ]
    for component in place_map.components:
        positions = node_poses.poses[node_poses.members(component), :3, 3]
        size = " x ".join(f"{side:.1f}" for side in np.ptp(positions, axis=0))
        floor = "known" if place_map.nodes[component].mount else "not known"
        lines.append(f"  {component}: {len(positions)} nodes in {size} m, floor {floor}")
    return lines


def list_runs_and_closures(place_map: PlaceMap) -> list[str]:
    lines = [f"Runs: {len(place_map.runs)}"]
    for run in range(len(place_map.runs)):
        nodes = place_map.nodes_of_run(run)
        components = ", ".join(map(str, np.unique(place_map.node_poses.components[nodes])))
        began = _date(place_map.nodes[nodes[0]].stamp)
        lines.append(
            f"  {run}: began at {began}, nodes {nodes[0]} to {nodes[-1]}, component {components}"
        )
    lines.append(f"Loop closures: {len(place_map.closures)}")
    return lines + [f"  {describe_closure(place_map, each)}" for each in place_map.closures]


def _date(stamp: float) -> str:
    is_date = 1e9 < stamp < 1e10  # Simulated clocks and some recordings count from 0.
    if not is_date:
        return f"{stamp:.1f} s"
    return f"{datetime.fromtimestamp(stamp, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"


def export_closures(place_map: PlaceMap, output: Path) -> Path:
    blocks = closure_blocks(place_map, place_map.closures) or [Text("The map has none.")]
    write_page(path := output / "closures.html", "Loop closures", [Section("", blocks)])
    return path


def export_component(
    place_map: PlaceMap, component: int, settings: MappingSettings, output: Path
) -> list[Path]:
    """The files written. Those of any component but the first carry its number."""
    nodes, node_poses, tag = (
        place_map.nodes,
        place_map.node_poses,
        f"_{component}" if component else "",
    )
    names = f"planes{tag}.ply", f"graph{tag}.g2o", f"floor_plan{tag}.png", f"grid{tag}.yaml"
    planes, graph, plan, grid_file = (output / name for name in names)
    polygons = [
        (node_poses.pose(k).apply(corners), plane_colour(node_poses.pose(k).rotation @ normal))
        for k in node_poses.members(component)
        for corners, normal in plane_polygons(nodes[k])
    ]
    write_ply(planes, polygons)
    parts = (
        (node_poses.pose(k), *coloured_points(nodes[k], _CLOUD_VOXEL))
        for k in node_poses.members(component)
    )
    write_cloud(cloud := output / f"cloud{tag}.ply", *merged_cloud(parts, _CLOUD_VOXEL))
    write_g2o(graph, node_poses, place_map.edges, component)
    write_file(plan, floor_plan(place_map, component).content)
    grid = GridBuilder(settings).build(nodes, node_poses, component)
    if grid is None:
        return [planes, cloud, graph, plan]
    write_nav2_grid(grid_file, grid)
    return [planes, cloud, graph, plan, grid_file, grid_file.with_suffix(".pgm")]
