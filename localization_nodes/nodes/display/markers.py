"""Markers for RViz."""

from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from localization_nodes.nodes.messages.poses import to_vector


def to_colour(rgb: Iterable[float], opacity: float = 1.0) -> ColorRGBA:
    red, green, blue = map(float, rgb)
    return ColorRGBA(r=red, g=green, b=blue, a=opacity)


def to_marker(header: Header, name: str, kind: int, size: float, rgb: Iterable[float]) -> Marker:
    scale = to_vector(np.full(3, size))
    return Marker(header=header, ns=name, type=kind, scale=scale, color=to_colour(rgb))


def fan(ring: list[Point]) -> list[Point]:
    """The corners of the triangles that fill a convex polygon."""
    return [ring[k] for last in range(2, len(ring)) for k in (0, last - 1, last)]
