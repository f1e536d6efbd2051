"""From what a driver delivers to clean, rectified, registered frames."""

import logging

from localization_nodes.arrays import Array
from localization_nodes.depth.capture import Capture
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.depth.ray_length import RayLengthTest, z_from_ray_lengths
from localization_nodes.depth.readings import (
    sample_readings,
    scale_problem,
    scale_warning,
    within_range,
)
from localization_nodes.depth.rectification import (
    rectified_camera,
    rectify,
    resize_colour,
)
from localization_nodes.depth.reprojection import matching_resolution, reproject
from localization_nodes.depth.sensor import SENSORS
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.settings.depth import DepthSettings

_log = logging.getLogger(__name__)


class DepthIngest:
    """Frames are in the colour camera's view when a capture has a `colour_camera` of its own."""

    def __init__(self, settings: DepthSettings) -> None:
        self._settings = settings
        self._sensor = SENSORS[settings.sensor]
        self._scale_was_plausible = False
        self._colour_was_left_out = False
        self._scale_warning_given = False
        self._was_empty = False
        self._ray_lengths = RayLengthTest()

    def process(self, capture: Capture) -> DepthFrame:
        """Raises `InputError` for as long as no frame has had a plausible scale."""
        mirrored, with_colour = self._settings.mirrored, not self._settings.depth_only
        lens = capture.camera.fitted(capture.depth.shape)

        self._check_scale(capture)
        depth, readings = within_range(capture.depth, self._sensor)
        self._warn_if_empty(capture.stamp, readings)
        depth, camera = rectify(depth, lens, mirrored), rectified_camera(lens, mirrored)
        if self._has_ray_lengths(depth, camera):
            depth = z_from_ray_lengths(depth, camera)

        if with_colour and capture.colour_camera is not None:
            lens = matching_resolution(capture.colour_camera, camera)
            source, camera = camera, rectified_camera(lens, mirrored)
            depth = reproject(depth, source, camera, capture.colour_from_depth or Pose.identity())

        if not with_colour or capture.colour is None or not self._fits(capture.colour, lens):
            return DepthFrame(capture.stamp, depth, camera, self._sensor)
        colour = rectify(resize_colour(capture.colour, lens), lens, mirrored)
        return DepthFrame(capture.stamp, depth, camera, self._sensor, colour, capture.colour_stamp)

    def _fits(self, colour: Array, lens: Camera) -> bool:
        """An image of another shape shows another view, which stretching would not align."""
        try:
            lens.fitted(colour.shape)
        except InputError:
            if not self._colour_was_left_out:
                _log.warning(
                    "leaving colour out: its %dx%d images have another shape than the %dx%d of "
                    "the only calibration for them. Record the colour camera's info, or set "
                    "recording.colour_camera_file",
                    *(colour.shape[1], colour.shape[0], lens.width, lens.height),
                )
            self._colour_was_left_out = True
            return False
        return True

    def _has_ray_lengths(self, depth: Array, camera: Camera) -> bool:
        if self._settings.measures != "auto":
            return self._settings.measures == "ray_length"
        was_open = self._ray_lengths.verdict is None
        found = self._ray_lengths.is_ray_length(depth, camera, self._sensor)
        if found and was_open:
            _log.warning(
                "the depth image holds ray lengths, not z: flat surfaces come out bowed. It is "
                "converted; have the driver publish z, or set depth.measures to ray_length (or "
                "to z, if this is wrong)"
            )
        return found

    def _check_scale(self, capture: Capture) -> None:
        readings = None if self._scale_warning_given else sample_readings(capture.depth)
        if readings is None:
            return
        problem = scale_problem(readings, self._sensor)
        if problem is None:
            if not self._scale_was_plausible and (warning := scale_warning(readings)):
                _log.warning("%s", warning)
            self._scale_was_plausible = True
        elif self._scale_was_plausible:
            self._scale_warning_given = True
            _log.warning("at %.3f s: %s", capture.stamp, problem)
        else:
            raise InputError(problem)

    def _warn_if_empty(self, stamp: float, readings: int) -> None:
        if not readings and not self._was_empty:
            _log.warning(
                "the depth frame at %.3f s has no valid pixel: the camera is covered, or nothing "
                "is within %g to %g m. Poses are predicted until depth returns",
                stamp,
                self._sensor.min_range,
                self._sensor.max_range,
            )
        self._was_empty = not readings
