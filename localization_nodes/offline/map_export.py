"""What `localize map` tells of a map, and what it writes."""

from pathlib import Path

import numpy as np

from localization_nodes.formats.atomic import write_file
from localization_nodes.formats.map_exports import write_g2o, write_nav2_grid, write_ply
from localization_nodes.mapping.drawing import plane_colour, plane_polygons
from localization_nodes.mapping.graph.elements import EdgeKind
from localization_nodes.mapping.occupancy import GridBuilder
from localization_nodes.mapping.packing import unpack_view
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.reports.floor_plan import floor_plan
from localization_nodes.settings.mapping import MappingSettings


def describe_map(place_map: PlaceMap) -> list[str]:
    node_poses, kinds = place_map.node_poses, [edge.kind for edge in place_map.edges]
    planes, coloured = 0, 0
    for view in map(unpack_view, (node.packed for node in place_map.nodes)):
        planes, coloured = planes + len(view.segments), coloured + bool(len(view.features))
    lines = [
        f"Nodes: {len(place_map)}, {coloured} of them with colour",
        f"Planes: {planes}",
        f"Edges: {len(kinds)}",
        f"Loop closures: {kinds.count(EdgeKind.LOOP)}",
        f"Components: {len(place_map.components)}",
    ]
    for component in place_map.components:
        positions = node_poses.poses[node_poses.components == component, :3, 3]
        size = " x ".join(f"{side:.1f}" for side in np.ptp(positions, axis=0))
        floor = "known" if place_map.nodes[component].mount else "not known"
        lines.append(f"  {component}: {len(positions)} nodes in {size} m, floor {floor}")
    return lines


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
    write_g2o(graph, node_poses, place_map.edges, component)
    write_file(plan, floor_plan(place_map, component).content)
    grid = GridBuilder(settings).build(nodes, node_poses, component)
    if grid is None:
        return [planes, graph, plan]
    write_nav2_grid(grid_file, grid)
    return [planes, graph, plan, grid_file, grid_file.with_suffix(".pgm")]
