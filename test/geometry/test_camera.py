import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera


@pytest.mark.parametrize(
    ("distortion", "fisheye"),
    [((), False), ((-0.27, 0.08, 0.001, -0.002, 0.0), False), ((0.02, -0.01, 0, 0), True)],
)
def test_rays_project_back_to_their_pixels(distortion, fisheye):
    camera = Camera(640, 480, 500, 505, 320, 240, distortion, fisheye)
    pixels = np.random.default_rng(0).uniform(0, (640, 480), (200, 2))
    assert np.allclose(camera.project(2.5 * camera.rays(pixels)), pixels, atol=1e-3)


def test_resizing_keeps_the_image_corner_in_place():
    camera = Camera(640, 480, 500, 505, 311, 247)
    corner = np.array([[-0.5, -0.5]])
    assert np.allclose(camera.resized(160, 120).rays(corner), camera.rays(corner))


def test_an_uncalibrated_camera_is_refused():
    with pytest.raises(InputError, match="not calibrated"):
        Camera(640, 480, 0, 0, 0, 0)
