"""Settings of self-calibration."""

from typing import Annotated

from pydantic import AfterValidator, Field

from localization_nodes.settings.group import Group


def _numbers(count: int, limit: float) -> AfterValidator:
    def check(numbers: tuple[float, ...]) -> tuple[float, ...]:
        if len(numbers) not in (0, count) or any(abs(number) > limit for number in numbers):
            raise ValueError(f"expected a list of {count} numbers between -{limit} and {limit}")
        return numbers

    return AfterValidator(check)


class RigErrors(Group):
    """How the rig differs from what its drivers state. A run writes them to `calibration.yaml`."""

    inverse_depth_offset: float = Field(0.0, ge=-0.1, le=0.1)
    """By how much 1/z reads too large at the centre of the image, per metre."""
    distortion_offsets: Annotated[tuple[float, ...], _numbers(14, 0.1)] = ()
    """The 14 Legendre coefficients of that offset over the image."""
    distortion_gains: Annotated[tuple[float, ...], _numbers(14, 0.1)] = ()
    """Likewise of the relative error of 1/z."""
    focal_errors: Annotated[tuple[float, ...], _numbers(2, 0.2)] = ()
    """The logarithms of the true fx and fy over the stated ones."""
    centre_errors: Annotated[tuple[float, ...], _numbers(2, 0.1)] = ()
    """The true cx and cy less the stated ones, as fractions of the image's width."""
    readout: float = Field(0.0, ge=-0.2, le=0.2)
    """Seconds from the exposure of the first row to that of the last."""
    colour_time_offset: float = Field(0.0, ge=-0.2, le=0.2)
    """Seconds to add to the colour's stamps, to put them on the depth's clock."""
    mount_height: float = Field(0.0, ge=-0.25, le=0.25)
    """Metres by which the camera is higher than stated."""
    mount_rotation: Annotated[tuple[float, ...], _numbers(3, 0.35)] = ()
    """The rotation vector from the stated mount to the true one, along the base's axes."""
    depth_delay: float = Field(0.0, ge=-0.5, le=0.5)
    """Seconds by which the depth is stamped late, on the wheels' clock."""


class SelfCalibrationSettings(Group):
    """Learning the rig's errors while driving, and holding the odometry by planes."""

    enabled: bool = True
    """Estimate the rig's errors. Otherwise those under `rig` are applied as they are."""
    plane_landmarks: bool = True
    """Keep the floor and large walls as landmarks, in odometry and in the map."""
    rig: RigErrors = RigErrors()
