"""Settings of plane segmentation."""

from typing import Literal

from localization_nodes.settings.group import Group


class PlaneSettings(Group):
    """Finding planar segments."""

    method: Literal["grid", "delaunay"] = "grid"
    """How the image is split before merging: into square cells, or, far slower, into triangles."""
