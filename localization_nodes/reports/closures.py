"""Loop closures for a person to check: the views of each one's two nodes, side by side."""

from collections.abc import Sequence

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.mapping.graph.elements import Edge
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.registration.surface.view import View
from localization_nodes.reports.page import Block, Picture, Text

_HEIGHT, _GAP = 240, 8  # Pixels.
_MAX_DEPTH = 6.0


def closure_blocks(place_map: PlaceMap, closures: Sequence[Edge]) -> list[Block]:
    if not closures:
        return []
    advice = (
        "Each pair must show one place. If one does not, "
        "`localize map drop FILE --closure FIRST-SECOND` takes it out of the map."
    )
    return [Text(advice), *(_pair(place_map, closure) for closure in closures)]


def describe_closure(place_map: PlaceMap, closure: Edge) -> str:
    first, second = map(place_map.run_of, closure.ends)
    runs = f"within run {first}" if first == second else f"joins run {second} to run {first}"
    odds = f", log odds {closure.log_odds:.1f}" if closure.log_odds else ""
    return f"{closure.first}-{closure.second}: {runs}{odds}"


def _pair(place_map: PlaceMap, closure: Edge) -> Picture:
    views = [place_map.view(node) for node in closure.ends]
    in_colour = all(view.colour is not None for view in views)
    left, right = (_image(view, in_colour) for view in views)
    image = np.hstack((left, np.full((_HEIGHT, _GAP, 3), 255, np.uint8), right))
    return Picture.from_image(image, f"Closure {describe_closure(place_map, closure)}", photo=True)


def _image(view: View, in_colour: bool) -> Array:
    image = view.colour if in_colour and view.colour is not None else _shaded_depth(view)
    return cv2.resize(image, (max(_HEIGHT * image.shape[1] // len(image), 1), _HEIGHT))


def _shaded_depth(view: View) -> Array:
    """The hue is the depth and the brightness the slope, so that small relief shows."""
    levels = (255.0 * np.minimum(view.depth / _MAX_DEPTH, 1.0)).astype(np.uint8)
    normals = view.surface[:, 3:6].reshape(*view.depth.shape, 3)
    shade = (0.7 + 0.3 * normals @ (0.5, -0.5, -0.7)) * (view.depth > 0)
    hues = cv2.applyColorMap(255 - levels, cv2.COLORMAP_TURBO)[..., ::-1]
    return np.asarray(hues * shade[..., None], np.uint8)
