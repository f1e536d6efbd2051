"""What the sensors delivered for one instant, before any processing."""

from dataclasses import dataclass

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading


@dataclass(frozen=True, eq=False, slots=True)
class Capture:
    """A depth image, the colour image nearest to it in time, and the wheels at its stamp.

    `depth` is float32 (height, width) in metres; whatever is not positive and finite is no
    reading. `colour` is uint8 RGB of any size. With `colour_from_depth`, colour comes from a
    second viewpoint that `colour_camera` describes. Without, both images share one viewpoint,
    and also one field of view unless `colour_camera` says otherwise.
    """

    stamp: float
    depth: Array
    camera: Camera
    colour: Array | None = None
    colour_stamp: float | None = None
    colour_camera: Camera | None = None
    colour_from_depth: Pose | None = None
    wheels: WheelReading | None = None
    mount: Pose | None = None
    """base_from_optical at this instant, if the camera moves on the base."""
