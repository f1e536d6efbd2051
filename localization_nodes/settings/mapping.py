"""Settings of the map server."""

from typing import Literal

from pydantic import Field

from localization_nodes.settings.group import Group


class MappingSettings(Group):
    """The map of local plane models."""

    node_distance: float = Field(0.5, ge=0.05, le=5)
    """A view farther than this from every node, in metres, becomes a node."""
    node_angle: float = Field(15.0, ge=2, le=60)
    """So does a view that is turned by more than this, in degrees."""
    plane_landmarks: bool = True
    """Fit the pose graph to the floor and large walls, which keeps the map level and straight."""
    global_search: Literal["index", "tree", "both"] = "index"
    """What proposes places from depth: the inverted index, or Nyarko's tree against every node."""
    grid_resolution: float = Field(0.05, ge=0.01, le=1)
    """The side of a cell of the occupancy grid, in metres."""
    obstacle_height: float = Field(1.5, ge=0.2, le=10)
    """What is higher above the floor than this, in metres, is no obstacle in the grid."""
