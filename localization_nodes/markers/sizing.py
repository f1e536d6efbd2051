"""Rules of thumb for choosing the size of markers."""

import numpy as np

from localization_nodes.geometry.camera import Camera
from localization_nodes.markers.layout import panels_of
from localization_nodes.markers.target import Target

READABLE_PIXELS = 30.0  # Across a marker that faces the camera.
LEAST_TILT_DEGREES = 20.0  # From the image plane, for a flat target to give a good attitude.


def marker_size(camera: Camera, distance: float, pixels: float = READABLE_PIXELS) -> float:
    """The side that covers `pixels` at `distance`: 2 n r tan(FOV / 2) / N, which is n r / f."""
    return pixels * resolution(camera, distance)


def resolution(camera: Camera, distance: float) -> float:
    """The length that one pixel covers."""
    return distance / min(camera.fx, camera.fy)


def longest_range(camera: Camera, size: float) -> float:
    return size / marker_size(camera, 1.0)


def shortest_range(camera: Camera, width: float, height: float) -> float:
    """At which a rectangle just fits the view, across and down."""
    return max(width * camera.fx / camera.width, height * camera.fy / camera.height)


def working_range(camera: Camera, target: Target) -> tuple[float, float]:
    """From where each panel's print fits the view to where its smallest marker is just readable."""
    extents = [np.ptp(panel.ink, axis=(0, 1)) for panel in panels_of(target)]
    if target.board:
        # A chessboard's squares carry no code, so a third of the pixels will do.
        size = target.board.marker_size or 3.0 * target.board.square
    else:
        size = min(marker.size for marker in target.markers)
    nearest = max(shortest_range(camera, *extent) for extent in extents)
    return float(nearest), longest_range(camera, size)
