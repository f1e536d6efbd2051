"""Matches with a known answer."""

import numpy as np

from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.robust.models.fundamental import Fundamental
from localization_nodes.robust.models.homography import Homography
from localization_nodes.robust.models.linear import Linear
from localization_nodes.robust.models.orientation import Essential, RelativeOrientation
from localization_nodes.robust.models.rigid import Rigid

CAMERA = Camera(640, 480, 500.0, 500.0, 319.5, 239.5)
MOTION = Pose.from_euler((0.6, 0.1, 0.2), 0.03, -0.1, 0.05)
MODELS = ("linear", "rigid", "homography", "fundamental", "essential", "relative_orientation")


def random_pixels(generator, count):
    return generator.uniform((0, 0), (640, 480), (count, 2))


def two_views(seed=0, count=300, outliers=0.0, noise=0.5, motion=MOTION, planar=0.0):
    """Pixels in both views of points at random depths, and which matches are true."""
    generator = np.random.default_rng(seed)
    rays = CAMERA.rays(random_pixels(generator, count))
    depths = generator.uniform(3, 9, count)
    on_plane = generator.random(count) < planar
    depths[on_plane] = 5 / (rays[on_plane] @ (0.3, 0.1, 1))
    points = rays * depths[:, None]
    first, second = CAMERA.project(points), CAMERA.project(motion.inverse().apply(points))
    true = generator.permutation(count) >= outliers * count
    second[~true] = random_pixels(generator, count)[~true]
    jitter = generator.normal(0, noise, (2, count, 2))
    return first + jitter[0], second + jitter[1], true


def problem(name, seed=0, count=300, outliers=0.0):
    """A model of the named kind, and which of its observations are true."""
    generator = np.random.default_rng(seed)
    true = generator.permutation(count) >= outliers * count
    if name == "linear":
        design = np.column_stack((np.ones(count), generator.uniform(-5, 5, (count, 2))))
        observed = design @ (1, 2, -3) + generator.normal(0, 0.05, count)
        return Linear(design, np.where(true, observed, generator.uniform(-30, 30, count))), true
    if name == "rigid":
        second, unrelated = generator.uniform(-2, 2, (2, count, 3))
        first = np.where(true[:, None], MOTION.apply(second), unrelated)
        return Rigid(first + generator.normal(0, 0.01, (count, 3)), second), true
    first, second, true = two_views(seed, count, outliers, planar=name == "homography")
    if name in ("homography", "fundamental"):
        return (Homography if name == "homography" else Fundamental)(first, second), true
    return (Essential if name == "essential" else RelativeOrientation)(first, second, CAMERA), true


def f1_score(found, true):
    return 2 * np.sum(found & true) / (found.sum() + true.sum())
