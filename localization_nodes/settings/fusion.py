"""Settings of fusion."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, ValidationInfo, field_validator

from localization_nodes.settings.group import Group

FilterName = Literal["ekf", "ukf", "augmented_ukf", "imm", "particle"]
ModelName = Literal["auto", "cv", "cv3d", "act", "ctrv", "ctra"]
_Numbers = tuple[Annotated[float, Field(gt=-1e7, lt=1e7)], ...]
_LENGTHS = {
    "datum": (2, 3),
    "map_tie": (4, 6),
    "imu_mount": (6,),
    "antenna": (3,),
    "noise_factors": (2,),
}


class FusionSettings(Group):
    """Filtering GNSS, wheels, IMU and vision into one track."""

    has_one_frame: ClassVar[bool] = False

    filter: FilterName = "ekf"
    """The estimator."""

    model: ModelName = "auto"
    """The motion model. `auto` is inertial with a six-axis IMU, `cv` while there is only GNSS,
    and `ctrv` otherwise."""

    planar: bool = False
    """Hold height, roll and pitch at zero."""

    late_window: float = Field(1.0, ge=0, le=10)
    """How late, in seconds, a measurement may arrive and still count as if it were on time."""

    datum: _Numbers = ()
    """Latitude, longitude and optionally altitude of the local origin; by default the first fix."""

    map_tie: _Numbers = ()
    """The indoor map's origin in metres east, north and up of the datum, and its yaw; optionally
    then their standard deviations in metres and radians. By default it is estimated."""

    imu_mount: _Numbers = ()
    """The IMU's x, y, z, roll, pitch and yaw in the base's frame, when TF does not give them."""

    antenna: _Numbers = ()
    """The GNSS antenna's x, y and z in the base's frame, when TF does not give them."""

    noise_factors: tuple[Annotated[float, Field(ge=1e-3, le=1e3)], ...] = ()
    """Factors on the typical variance of the odometry's travel and of its heading. They are only
    starting values, since the noise is learnt."""

    vision_uses_wheels: bool = True
    """Visual odometry that arrives as messages may contain the wheels' motion, as that of this
    suite does, so the wheels rest while it flows. Turn this off for an independent source."""

    muted: tuple[str, ...] = ()
    """Sensors or topics to ignore, by the names in the health report."""

    @field_validator("datum", "map_tie", "imu_mount", "antenna", "noise_factors")
    @classmethod
    def _check(cls, values: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        lengths = _LENGTHS[str(info.field_name)]
        if values and len(values) not in lengths:
            raise ValueError(f"expected a list of {' or '.join(map(str, lengths))} numbers")
        if info.field_name == "datum" and values and (abs(values[0]) > 90 or abs(values[1]) > 360):
            raise ValueError("expected latitude, then longitude, in degrees")
        if info.field_name == "map_tie" and values and not info.data.get("datum"):
            raise ValueError("it is measured from the datum, so set fusion.datum too")
        return values


class OneFrameSettings(FusionSettings):
    """Poses, fixes and the start share the frame of the output, so no tie is estimated, and the
    heading so far holds until the motion between fixes contradicts it.
    """

    has_one_frame: ClassVar[bool] = True
