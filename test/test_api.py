import numpy as np
import pymap3d
import pytest

from localization_nodes.api import Camera, Fusion, InputError, Localizer, Mapper, Odometry
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

CAMERA = Camera(32, 24, 26.0, 26.0, 15.5, 11.5)
WALL = np.full((24, 32), 2.0)


def test_a_robot_with_wheels_and_colour():
    rig = PIONEER.but(size=(320, 240), rate=2.0, colour=True)
    steps = list(corridor_loop(0, rig, Pace(duration=4)))
    odometry = Odometry(rig.camera, mount=rig.mount.matrix(), settings={"depth.sensor": "kinect1"})
    for frame, wheels, _ in steps:
        found = odometry.track(
            frame.stamp, frame.depth, colour=frame.colour, wheels=wheels.pose.matrix()
        )
    truth = steps[0].truth.inverse() @ steps[-1].truth
    np.testing.assert_allclose(found.pose, truth.matrix(), atol=0.03)
    assert np.linalg.eigvalsh(found.covariance).min() > 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stamp": 0.0}, "must rise"),
        ({"stamp": np.nan}, "must rise"),
        ({"depth": WALL.astype(np.uint16)}, "float metres"),
        ({"colour": WALL}, "RGB"),
        ({"wheels": np.eye(3)}, "4x4"),
        ({"wheels": 2 * np.eye(4)}, "rotation"),
    ],
)
def test_bad_input_is_named_and_survived(change, cause):
    odometry = Odometry(CAMERA)
    odometry.track(0.0, WALL)
    with pytest.raises(InputError, match=cause):
        odometry.track(**{"stamp": 1.0, "depth": WALL, **change})
    assert np.isfinite(odometry.track(1.0, WALL).pose).all()


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    rig, path = PIONEER.but(size=(320, 240), rate=2.0, colour=True), tmp_path_factory.mktemp("api")
    steps = list(corridor_loop(0, rig, Pace(duration=12)))
    with Mapper(rig.camera, path / "map.db", mount=rig.mount.matrix()) as mapper:
        for frame, wheels, _ in steps:
            mapper.track(frame.stamp, frame.depth, colour=frame.colour, wheels=wheels.pose.matrix())
    return rig, steps, mapper, path / "map.db"


def test_a_mapper_gives_the_trajectory_and_cannot_go_on_once_closed(mapped):
    _, steps, mapper, _ = mapped
    stamps, poses = zip(*mapper.trajectory(), strict=True)
    assert list(stamps) == [step.frame.stamp for step in steps]
    truth = steps[0].truth.inverse() @ steps[-1].truth
    np.testing.assert_allclose(poses[-1], truth.matrix(), atol=0.08)
    with pytest.raises(InputError, match="closed"):
        mapper.track(1e10, WALL)


def test_a_localizer_finds_its_place_in_the_saved_map_and_leaves_it_alone(mapped):
    rig, steps, _, path = mapped
    before, localizer = path.read_bytes(), Localizer(rig.camera, path, mount=rig.mount.matrix())
    start = steps[0].truth.inverse()
    localizer.set_pose((start @ steps[10].truth).matrix(), 0.01 * np.eye(6))
    for frame, wheels, _ in steps[10:]:
        found = localizer.track(
            frame.stamp, frame.depth, colour=frame.colour, wheels=wheels.pose.matrix()
        )
    np.testing.assert_allclose(found.pose, (start @ steps[-1].truth).matrix(), atol=0.08)
    assert path.read_bytes() == before
    with pytest.raises(InputError, match="semi-definite"):
        localizer.set_pose(np.eye(4), -np.eye(6))


def test_a_localizer_gives_no_pose_for_a_place_it_does_not_know(mapped):
    assert Localizer(CAMERA, mapped[-1]).track(0.0, WALL) is None


def test_a_missing_map_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.db"):
        Localizer(CAMERA, tmp_path / "absent.db")


def test_fusion_follows_a_circle_with_a_told_antenna():
    random, fusion = np.random.default_rng(0), Fusion(settings={"fusion.antenna": [1.0, 0, 0]})
    fusion.add_wheels(-0.1, 1.0, 0.1)
    assert fusion.estimate() is None, "nothing has placed it yet"
    for tick in range(401):
        stamp, heading = 0.1 * tick, np.exp(0.01j * tick)
        base = 10j * (1 - heading)
        fusion.add_wheels(stamp, 1.0, 0.1)
        fusion.add_imu(stamp, random.normal((0, 0, 0.1), 0.002))
        if tick % 5 == 0:
            seen = base + heading + complex(*random.normal(0, 0.02, 2))
            place = pymap3d.enu2geodetic(seen.real, seen.imag, 0.0, 45.0, 9.0, 100.0)
            fusion.add_fix(stamp, *place, deviations=(0.02, 0.02, 0.05))
    found = fusion.estimate()
    east, north, _ = pymap3d.geodetic2enu(found.latitude, found.longitude, 100.0, 45.0, 9.0, 100.0)
    assert abs(complex(east, north) - base) < 0.15
    assert abs(complex(*found.pose[:2, 0]) - heading) < 0.1


def test_fusion_takes_a_map_pose_and_names_bad_input():
    fusion, pose = Fusion(), np.eye(4)
    pose[:2, 3] = 3.0, -2.0
    with pytest.raises(InputError, match="three numbers"):
        fusion.add_imu(0.0, (0.0, 0.1))
    fusion.add_pose(0.0, pose, 0.01 * np.eye(6))
    found = fusion.estimate()
    np.testing.assert_allclose(found.pose, pose, atol=0.01)
    assert found.latitude is None and 0.005 < found.covariance[0, 0] < 0.05
