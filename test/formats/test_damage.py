"""Damaged files give a value or an InputError, never anything else."""

from contextlib import suppress

import cv2
import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.image_file import MAX_PIXELS, decode_image
from localization_nodes.formats.image_list import read_image_list
from localization_nodes.formats.matches import read_matches
from localization_nodes.formats.settings_file import read_settings
from localization_nodes.formats.target_file import read_target
from localization_nodes.formats.tum import read_trajectory

SAMPLES = {
    read_trajectory: b"# t x y z\n1.5 1.25 2 3 0 0 0.6 0.8\n2024-01-02 03:04:05 4 5 6 0 0 0 1\n",
    read_image_list: b"time,file\n1.0,depth/1.0.png\n2024-01-02T03:04:05Z,depth/b.png\n",
    read_matches: b"x1;y1;x2;y2\n1,5;2;3;4\n5;6;7;8e1\n",
    read_settings: b"depth:\n  sensor: kinect2\nrecording: {camera_mount: [0, 0, 1, 0, 0, 0]}\n",
    read_target: b"family: 4x4_50\nsize: 0.1\nmarkers:\n- {id: 1, position: [1, 0, 0]}\n",
    read_camera: b"image_width: 64\nimage_height: 48\nK: [50, 0, 32, 0, 50, 24, 0, 0, 1]\n"
    b"D: {data: [0.1, 0, 0, 0, 0]}\n",
}
PIECES = [bytes([byte]) for byte in b"\x00\xff\n\t ,;:-[]{}&*!?\"'#.9e"] + [
    b"",
    b"1e999",
    b".nan",
    b".inf",
    b"9" * 400,
    b"<<: ",
    b"!!binary ",
    b"!!int ",
    b"!!bool ",
    b"!!timestamp ",
]


def damaged(sample, random):
    for _ in range(random.integers(1, 4)):
        start = random.integers(len(sample))
        piece = PIECES[random.integers(len(PIECES))]
        sample = sample[:start] + piece + sample[start + random.integers(4) :]
    return sample


@pytest.mark.parametrize("read", SAMPLES)
def test_damaged_text(tmp_path, read):
    path, random, refused = tmp_path / "file.txt", np.random.default_rng(0), 0
    path.write_bytes(SAMPLES[read])
    read(path)
    for _ in range(300):
        path.write_bytes(damaged(SAMPLES[read], random))
        try:
            read(path)
        except InputError as error:
            assert "file.txt" in str(error)
            refused += 1
    assert refused > 30


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("ending", [".png", ".jpg", ".tiff", ".bmp", ".pgm", ".webp"])
def test_damaged_images(ending):
    random = np.random.default_rng(0)
    sample = cv2.imencode(ending, random.integers(0, 255, (6, 8), np.uint8))[1].tobytes()
    assert decode_image(sample).shape[:2] == (6, 8)
    for _ in range(200):
        with suppress(InputError):
            assert decode_image(damaged(sample, random)).size


def test_an_image_is_measured_before_it_is_unpacked():
    with pytest.raises(InputError, match=f"over the limit of {MAX_PIXELS}"):
        decode_image(b"P5 9000 9000 255 ")
