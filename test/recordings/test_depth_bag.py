"""Finding a bag's topics and mount, pairing its streams, and naming its faults."""

import numpy as np
import pytest
from support.bags import (
    CAMERA,
    COLOUR,
    COLOUR_INFO,
    DEPTH,
    INFO,
    OPTICAL,
    START,
    Messages,
    encoded,
    millimetres,
)

from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings

MAKE = Messages()
BODY = Pose.from_euler((0.1, 0.0, 0.9), 0, 0.3, 0)
MOUNT = BODY @ BODY_FROM_OPTICAL
GREY = np.full((24, 32, 3), 9, np.uint8)


def ahead(metres):
    return Pose.from_euler((metres, 0, 0), 0, 0, 0)


def at_start(topics):
    return [(topic, START, message) for topic, message in topics.items()]


@pytest.fixture
def opened(tmp_path):
    recordings = []

    def write_and_open(records, camera_file=None, depth_only=False, **settings):
        path = MAKE.write(tmp_path / f"bag{len(list(tmp_path.iterdir()))}", records)
        depth = DepthSettings(depth_only=depth_only)
        recordings.append(open_recording(path, RecordingSettings(**settings), camera_file, depth))
        return recordings[-1]

    yield write_and_open
    for recording in recordings:
        recording.close()


def driver(root, topics):
    """`topics` maps a name to its encoding, or `info`, and its frame."""
    pixels = {"16UC1": millimetres(), "32FC1": np.float32(millimetres() / 1000)}
    pixels |= {"rgb8": GREY, "mono8": GREY[..., 0], "mono16": millimetres()}
    return at_start(
        {
            f"{root}/{name}": MAKE.info(START, frame=frame)
            if kind == "info"
            else MAKE.image(START, pixels[kind], kind, frame)
            for name, (kind, frame) in topics.items()
        }
    )


OPENNI = {
    "depth/image_raw": ("16UC1", "rgb"),
    "depth/image": ("32FC1", "rgb"),
    "depth/camera_info": ("info", "rgb"),
    "ir/image_raw": ("mono16", "ir"),
    "ir/camera_info": ("info", "ir"),
    "rgb/image_raw": ("rgb8", "rgb"),
    "rgb/camera_info": ("info", "rgb"),
}
REALSENSE = {
    "depth/image_rect_raw": ("16UC1", "d"),
    "depth/camera_info": ("info", "d"),
    "aligned_depth_to_color/image_raw": ("16UC1", "c"),
    "aligned_depth_to_color/camera_info": ("info", "c"),
    "infra1/image_rect_raw": ("mono8", "d"),
    "color/image_raw": ("rgb8", "c"),
    "color/camera_info": ("info", "c"),
}
KINECT = {
    "depth/image_raw": ("16UC1", "kinect_depth"),
    "depth/camera_info": ("info", "kinect_depth"),
    "image_raw": ("rgb8", ""),
    "camera_info": ("info", ""),
}
KINECT_2 = {
    "qhd/image_depth_rect": ("16UC1", "rgb"),
    "qhd/image_color_rect": ("rgb8", "rgb"),
    "qhd/image_mono_rect": ("mono8", "rgb"),
    "qhd/camera_info": ("info", "rgb"),
}
AZURE = {
    "depth/image_raw": ("16UC1", "d"),
    "depth/camera_info": ("info", "d"),
    "depth_to_rgb/image_raw": ("16UC1", "c"),
    "depth_to_rgb/camera_info": ("info", "c"),
    "rgb/image_raw": ("rgb8", "c"),
    "rgb/camera_info": ("info", "c"),
    "rgb_to_depth/image_raw": ("rgb8", "d"),
}


@pytest.mark.parametrize(
    ("topics", "depth", "colour", "depth_alone"),
    [
        (OPENNI, "depth/image_raw", "rgb/image_raw", "depth/image_raw"),
        (REALSENSE, "aligned_depth_to_color/image_raw", "color/image_raw", "depth/image_rect_raw"),
        (KINECT, "depth/image_raw", "image_raw", "depth/image_raw"),
        (KINECT_2, "qhd/image_depth_rect", "qhd/image_color_rect", "qhd/image_depth_rect"),
        (AZURE, "depth_to_rgb/image_raw", "rgb/image_raw", "depth/image_raw"),
    ],
)
def test_the_topics_of_common_drivers(opened, topics, depth, colour, depth_alone):
    ours = {"depth": ("32FC1", "d"), "labels": ("16UC1", "d"), "camera_info": ("info", "d")}
    records = driver("/camera", topics) + driver("/frames", {**ours, "colour": ("rgb8", "d")})
    found = opened(records).topics
    assert (found.depth, found.colour) == (f"/camera/{depth}", f"/camera/{colour}")
    assert found.camera_info == f"{found.depth.rpartition('/')[0]}/camera_info"
    assert found.colour_info == f"{found.colour.rpartition('/')[0]}/camera_info"
    alone = opened(records, depth_only=True).topics
    assert (alone.depth, alone.colour) == (f"/camera/{depth_alone}", None)


def test_two_cameras_are_listed_and_one_can_be_chosen(opened):
    records = driver("/front", OPENNI) + driver("/rear", OPENNI)
    with pytest.raises(InputError, match=r"/front/depth/image_raw, /rear/depth/image_raw; choose"):
        opened(records)
    found = opened(records, depth_topic="rear/depth/image_raw").topics
    assert (found.camera_info, found.colour) == ("/rear/depth/camera_info", "/rear/rgb/image_raw")
    with pytest.raises(InputError, match=r"no depth on /side; .* can be: /front/depth/image"):
        opened(records, depth_topic="/side")


def test_wheels_are_never_the_truth_or_an_estimate(opened):
    others = {
        "/ground_truth": MAKE.odometry(START, ahead(5), "world"),
        "/odometry/filtered": MAKE.odometry(START, ahead(1)),
        "/odometry/visual": MAKE.odometry(START, ahead(1), "visual_odom"),
    }
    records = [*MAKE.depth_stream(1), *at_start(others)]
    assert opened(records).topics.wheels is None
    recording = opened([*records, ("/RosAria/pose", START, MAKE.odometry(START, ahead(0)))])
    assert recording.topics.wheels == "/RosAria/pose"
    assert recording.ground_truth().positions.tolist() == [[5, 0, 0]]


def test_the_mount_is_chained_through_static_and_moving_transforms(opened):
    links = {
        "/tf": MAKE.transforms(START, ("/base_link", "/camera_link", BODY)),
        "/tf_static": MAKE.transforms(0, ("camera_link", OPTICAL, BODY_FROM_OPTICAL)),
    }
    recording = opened([*at_start(links), *MAKE.depth_stream()])
    assert recording.mount.matrix() == pytest.approx(MOUNT.matrix())


def test_images_stamped_with_the_cameras_body_frame(opened, caplog):
    links = {"/tf_static": MAKE.transforms(0, ("base_link", "kinect_depth", BODY))}
    recording = opened(at_start(links) + driver("/kinect", KINECT), depth_only=True)
    assert recording.mount.matrix() == pytest.approx(MOUNT.matrix())
    assert "has z up" in caplog.text


def test_wheels_without_a_mount_are_pointed_out(opened, caplog):
    recording = opened([("/odom", START, MAKE.odometry(START, ahead(0))), *MAKE.depth_stream()])
    assert recording.mount is None
    assert f"no transform from base_link to {OPTICAL}" in caplog.text


def test_wheels_are_moved_to_the_chosen_base(opened):
    links = ("axle", "deck", ahead(0.3)), ("deck", OPTICAL, MOUNT)
    topics = {
        "/tf_static": MAKE.transforms(0, *links),
        "/odom": MAKE.odometry(START, ahead(1), child="axle"),
    }
    records = [*at_start(topics), *MAKE.depth_stream(1)]
    for base, place in (("", 1.0), ("deck", 1.3)):
        recording = opened(records, base_frame=base)
        wheels = next(recording.captures()).wheels.pose
        assert wheels.translation[0] == pytest.approx(place)
        assert (wheels @ recording.mount).translation[0] == pytest.approx(1.4)


def test_a_calibration_replaces_tf_and_corrects_the_wheels(opened):
    links = at_start({"/tf_static": MAKE.transforms(0, ("base_link", OPTICAL, ahead(9)))})
    wheels = [("/odom", START, MAKE.odometry(START + time, ahead(time))) for time in (-1, 0)]
    calibration = {"camera_mount": (0.1, 0, 0.9, 0, 0.3, 0), "wheel_time_offset": 0.25}
    recording = opened([*links, *wheels, *MAKE.depth_stream(1)], wheel_scale=2, **calibration)
    assert recording.mount.matrix() == pytest.approx(MOUNT.matrix())
    assert next(recording.captures()).wheels.pose.translation[0] == pytest.approx(-0.5)


def test_streams_are_paired_by_stamp_however_late_they_were_recorded(opened):
    records = list(MAKE.depth_stream(4))
    for index, offset in enumerate((-0.02, 0.03, 0.11, 0.22, 0.38)):
        stamp = START + offset
        records.append((COLOUR, stamp + 0.5, MAKE.image(stamp, GREY + index, "rgb8")))
        records.append(("/odom", stamp + 0.6, MAKE.odometry(stamp, ahead(2 * offset))))
    captures = list(opened(sorted(records, key=lambda record: record[1])).captures())
    assert [c.colour[0, 0, 0] - 9 for c in captures[:3]] == [0, 2, 3]
    assert captures[1].colour_stamp == pytest.approx(START + 0.11, abs=1e-6)
    assert captures[3].colour is None
    places = [capture.wheels.pose.translation[0] for capture in captures]
    assert places == pytest.approx([0, 0.2, 0.4, 0.6], abs=1e-5)


def test_wheels_on_another_clock_are_pointed_out(opened, caplog):
    wheels = [("/odom", START + time, MAKE.odometry(50 + time, ahead(0))) for time in (0, 0.3)]
    assert not any(c.wheels for c in opened([*MAKE.depth_stream(), *wheels]).captures())
    assert "nothing on /odom could be paired" in caplog.text


def test_empty_headers_take_the_time_of_recording(opened):
    colour = (COLOUR, START + 0.01, MAKE.image(0, GREY, "rgb8", frame=""))
    assert next(opened([*MAKE.depth_stream(1), colour]).captures()).colour is not None


def test_unregistered_colour_brings_its_camera_and_moves_the_mount(opened):
    lens, offset = Camera(32, 24, 25.0, 25.0, 16.0, 12.0), ahead(0.025)
    topics = {
        "/tf_static": MAKE.transforms(0, ("base_link", OPTICAL, MOUNT), (OPTICAL, "rgb", offset)),
        COLOUR: MAKE.image(START, GREY, "rgb8", "rgb"),
        COLOUR_INFO: MAKE.info(START, lens, "rgb"),
    }
    recording = opened([*at_start(topics), *MAKE.depth_stream(1)])
    capture = next(recording.captures())
    assert capture.colour_camera == lens
    assert capture.colour_from_depth.matrix() == pytest.approx(offset.inverse().matrix())
    assert recording.mount.matrix() == pytest.approx((MOUNT @ offset).matrix())


def test_a_cloud_needs_no_camera_info(opened):
    cloud = MAKE.cloud(START, millimetres() / 1000, colour=GREY)
    (capture,) = opened(at_start({"/camera/depth/points": cloud})).captures()
    assert capture.camera.matrix == pytest.approx(CAMERA.matrix, abs=1e-3)
    assert (capture.colour == GREY).all()


def test_missing_camera_info_is_named_and_a_file_cures_it(opened, tmp_path):
    """The colour camera's info must not stand in for it."""
    others = {
        COLOUR: MAKE.image(START, GREY, "rgb8", "c"),
        COLOUR_INFO: MAKE.info(START, frame="c"),
    }
    records = at_start({DEPTH: MAKE.image(START, millimetres()), **others})
    with pytest.raises(InputError, match=f"camera info for {DEPTH} is missing.*--camera"):
        opened(records)
    write_camera(tmp_path / "camera.yaml", CAMERA)
    assert next(opened(records, tmp_path / "camera.yaml").captures()).camera == CAMERA


def test_camera_info_of_zeros_is_called_uncalibrated(opened):
    info = MAKE.info(START)
    info.k[:], info.p[:] = 0, 0
    with pytest.raises(InputError, match=f"{INFO}: the camera is not calibrated"):
        opened(at_start({INFO: info, DEPTH: MAKE.image(START, millimetres())}))


@pytest.mark.parametrize("form", ["jpeg", "16UC1; jpeg compressed mono8", "mono8; jpeg compressed"])
def test_jpeg_depth_is_named(opened, form):
    jpeg = MAKE.compressed(START, form, encoded(GREY[..., 0], ".jpg"))
    with pytest.raises(InputError, match="depth is JPEG"):
        list(opened(at_start({INFO: MAKE.info(START), f"{DEPTH}/compressed": jpeg})).captures())


def test_a_bag_without_depth_lists_what_it_has(opened):
    with pytest.raises(InputError, match=f"no depth image.*{COLOUR}"):
        opened(at_start({COLOUR: MAKE.image(START, GREY, "rgb8")}))


def test_a_bad_frame_costs_only_itself_and_is_reported_last(opened):
    records, captures = list(MAKE.depth_stream(3)), []
    records[3][2].data = records[3][2].data[:100]
    with pytest.raises(InputError, match=r"truncated.*1 of 3 depth frames were skipped"):
        captures.extend(opened(records).captures())
    assert len(captures) == 2
