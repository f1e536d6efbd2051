"""Other libraries' frame-to-frame odometry, with their default settings."""

from collections.abc import Callable

import cv2
import numpy as np
import open3d

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose

Odometry = Callable[[DepthFrame], Pose]
"""Takes each frame in turn and gives its pose."""


def use_one_thread() -> None:
    open3d.utility.set_max_threads(1)
    cv2.setNumThreads(1)


def open3d_odometry(method: str) -> Odometry:
    """`method` is PointToPlane or Hybrid."""
    module, geometry = open3d.t.pipelines.odometry, open3d.t.geometry
    last, pose = None, Pose.identity()

    def track(frame: DepthFrame) -> Pose:
        nonlocal last, pose
        colour = (
            np.zeros((*frame.depth.shape, 3), np.uint8) if frame.colour is None else frame.colour
        )
        image = geometry.RGBDImage(geometry.Image(colour), geometry.Image(frame.depth))
        if last is not None:
            try:
                result = module.rgbd_odometry_multi_scale(
                    image,
                    last,
                    open3d.core.Tensor(frame.camera.matrix),
                    depth_scale=1.0,
                    method=getattr(module.Method, method),
                )
                pose = pose @ Pose.from_matrix(result.transformation.numpy())
            except RuntimeError:
                pass  # A singular system; the pose stays.
        last = image
        return pose

    return track


def opencv_odometry() -> Odometry:
    """OpenCV 5's, from colour and depth."""
    last, pose, odometry = None, Pose.identity(), None

    def track(frame: DepthFrame) -> Pose:
        nonlocal last, pose, odometry
        if odometry is None:
            settings = cv2.OdometrySettings()
            settings.setCameraMatrix(frame.camera.matrix.astype(np.float32))
            odometry = cv2.Odometry(
                cv2.OdometryType_RGB_DEPTH, settings, cv2.OdometryAlgoType_COMMON
            )
        images = np.where(frame.depth > 0, frame.depth, np.float32(np.nan)), frame.colour
        if last is not None:
            found, motion = odometry.compute(*images, *last)
            pose = pose @ Pose.from_matrix(motion) if found else pose
        last = images
        return pose

    return track
