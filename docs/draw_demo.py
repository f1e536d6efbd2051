"""Draws docs/demo.png from the output of `make demo`: python docs/draw_demo.py out/demo"""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from PIL import Image

from localization_nodes.formats.map_file import read_map
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.mapping.drawing import plane_colour, plane_polygons
from localization_nodes.mapping.graph.elements import EdgeKind
from localization_nodes.pipeline.chain import FrontEnd
from localization_nodes.recordings.open import open_recording
from localization_nodes.reports.plane_picture import colour_planes
from localization_nodes.settings.schema import Settings

_TURN, _ELEVATION = np.radians(-18), np.radians(52)
_WALL_HEIGHT = 0.9  # Cut low, to show what is behind.
_SHOWN_FRAME = 0.5


def project(points):
    """Right, up and away, as seen obliquely from above."""
    x, y, z = np.moveaxis(points, -1, 0)
    right, ahead = np.cos(_TURN) * x - np.sin(_TURN) * y, np.sin(_TURN) * x + np.cos(_TURN) * y
    return np.stack((right, np.sin(_ELEVATION) * ahead + np.cos(_ELEVATION) * z, ahead), -1)


def draw_planes(axes, place_map):
    faces = []
    for index in place_map.node_poses.members(0):
        pose = place_map.node_poses.pose(index)
        for corners, normal in plane_polygons(place_map.nodes[index])[:8]:
            corners, normal = pose.apply(corners), pose.rotation @ normal
            if corners[:, 2].min() < _WALL_HEIGHT:
                corners[:, 2] = np.minimum(corners[:, 2], _WALL_HEIGHT)
                is_floor, shown = corners[:, 2].mean() < 0.1 and normal[2] > 0.9, project(corners)
                colour = np.full(3, 0.92) if is_floor else plane_colour(normal)
                faces.append(((not is_floor, -shown[:, 2].mean()), shown[:, :2], colour))
    _, polygons, colours = zip(*sorted(faces, key=lambda face: face[0]), strict=True)
    axes.add_collection(PolyCollection(polygons, facecolors=colours, linewidths=0))


def draw_paths(axes, place_map, estimate, wheels):
    def plot(points, style, **look):
        axes.plot(*project(np.reshape(points, (-1, 3)))[:, :2].T, style, **look)

    plot(wheels, "--", color="#d55e00", linewidth=1.6, label="wheels alone")
    plot(estimate.positions, "-", color="#111111", linewidth=1.6, label="estimate")
    base_from_optical = place_map.nodes[0].mount
    closures = [
        (place_map.node_poses.pose(edge.second) @ base_from_optical.inverse()).translation
        for edge in place_map.edges
        if edge.kind is EdgeKind.LOOP
    ]
    plot(closures, "o", color="#d62728", markersize=6, label="loop closures")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, frameon=False)


def main(folder):
    settings = Settings()
    with open_recording(folder / "bag", settings.recording) as recording:
        wheels = [capture.wheels.pose for capture in recording.captures()]
        shown = next(islice(recording.captures(), int(_SHOWN_FRAME * len(wheels)), None))
    frame, found, _ = FrontEnd(settings).process(shown, {})
    place_map, estimate = (
        read_map(folder / "demo_map.db"),
        read_trajectory(folder / "trajectory.tum"),
    )
    start = estimate.pose(0) @ wheels[0].inverse()

    figure = Figure((12, 5.6), dpi=110, layout="constrained")
    parts = figure.subplot_mosaic([["colour", "map"], ["planes", "map"]], width_ratios=(1, 2.7))
    parts["colour"].imshow(frame.colour)
    parts["planes"].imshow(colour_planes(frame.depth, found.labels))
    draw_planes(parts["map"], place_map)
    draw_paths(parts["map"], place_map, estimate, [(start @ pose).translation for pose in wheels])
    parts["map"].set_aspect("equal")
    titles = {
        "colour": "A simulated view",
        "planes": "Its planes",
        "map": "The map, with walls cut low",
    }
    for name, title in titles.items():
        parts[name].set_title(title)
        parts[name].set_axis_off()

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(256).save(Path(__file__).with_name("demo.png"), optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
