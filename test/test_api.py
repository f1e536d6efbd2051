import numpy as np
import pytest

from localization_nodes.api import Camera, InputError, Odometry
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
