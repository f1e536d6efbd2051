"""What the map server reports for one frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import MapLocation


class MapState(str, Enum):
    SEARCHING = "searching"  # No hypothesis has been accepted yet.
    TRACKING = "tracking"
    LOST = "lost"  # The views contradicted the place, and the search has begun again.


@dataclass(frozen=True, eq=False, slots=True)
class MapEstimate:
    """`pose` is in the frame of `component`, and None unless the state is tracking.

    It is of `base_link` when the mount is known, else of the optical frame, as are the competing
    `hypotheses`. `is_measured` is False where the pose is dead-reckoned. `location` gives the
    pose again after the map has been optimized.
    """

    stamp: float
    state: MapState
    pose: UncertainPose | None = None
    component: int | None = None
    is_measured: bool = False
    location: MapLocation | None = None
    hypotheses: Sequence[UncertainPose] = ()
    mount: Pose | None = None
    """base_from_optical at this frame."""


@dataclass(frozen=True, eq=False, slots=True)
class MapPoseState:
    """The same, relative to nodes, as the mapper and the localizer give it."""

    state: MapState
    location: MapLocation | None = None
    is_measured: bool = False
    hypotheses: Sequence[MapLocation] = ()


@dataclass(frozen=True, slots=True)
class Retraction:
    """Locations from time `start` up to `end` were wrong if their node is below `first_node`."""

    start: float
    end: float
    first_node: int

    def covers(self, stamp: float, node: int) -> bool:
        return self.start <= stamp < self.end and node < self.first_node
