import numpy as np
import pytest
from evo.tools import file_interface
from scipy.spatial.transform import Rotation

from localization_nodes.errors import InputError
from localization_nodes.formats.trajectory_file import read_poses
from localization_nodes.formats.tum import read_trajectory

TURNS = Rotation.random(3, random_state=1)
POSITIONS = np.arange(9.0).reshape(3, 3) / 4
MATRICES = np.tile(np.eye(4), (3, 1, 1))
MATRICES[:, :3, :3], MATRICES[:, :3, 3] = TURNS.as_matrix(), POSITIONS
STAMPS = 1700000000 + np.array([0.25, 0.5, 0.75])
W_FIRST = np.column_stack((POSITIONS, TURNS.as_quat()[:, [3, 0, 1, 2]]))
EUROC = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "


def lines(rows, separator=" ", start=("", "", "")):
    return "".join(f"{a}{separator.join(map(str, r))}\n" for a, r in zip(start, rows, strict=False))


NANOSECONDS = [f"{int(4 * stamp) * 250_000_000}," for stamp in STAMPS]
WIDE = lines(np.column_stack((W_FIRST, np.ones((3, 9)))), ",", NANOSECONDS)
PLAIN = lines(np.column_stack((STAMPS, W_FIRST)))
ROS = [f"field.pose.pose.position.{a}" for a in "xyz"]
ROS += [f"field.pose.pose.orientation.{a}" for a in "wxyz"]
ROS += [f"field.twist.twist.linear.{a}" for a in "xyz"] + [f"field.c{i}" for i in range(6)]
FORMS = {
    "euroc": EUROC + "q_RS_z []" + ", v [m s^-1]" * 9 + "\n" + WIDE,
    "euroc without its header": WIDE,
    "rostopic": f"%time,{','.join(ROS)}\n{WIDE}",
    "numbered": "t x y z q0 q1 q2 q3\n" + PLAIN,
    "unknown names": "# when gt_x gt_y gt_z att_w att_x att_y att_z\n" + PLAIN,
    "described": "# time, position (xyz), quaternion (wxyz)\n" + PLAIN,
    "labelled": "# format: timestamp tx ty tz qw qx qy qz\n" + PLAIN,
    "vins-mono": lines(np.column_stack((W_FIRST, np.ones((3, 3)))), ",", NANOSECONDS),
    "timed 4x4": lines(np.column_stack((STAMPS, MATRICES.reshape(3, 16)))),
    "timed matrices": lines(np.column_stack((STAMPS, MATRICES[:, :3].reshape(3, 12)))),
}


def assert_poses(trajectory):
    np.testing.assert_allclose([pose.matrix() for _, pose in trajectory], MATRICES, atol=1e-9)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_poses(tmp_path, name):
    (tmp_path / "poses").write_text(FORMS[name])
    trajectory = read_trajectory(tmp_path / "poses")
    assert trajectory.stamps.tolist() == STAMPS.tolist()
    assert_poses(trajectory)


@pytest.mark.parametrize(
    "text",
    [lines(MATRICES.transpose(0, 2, 1).reshape(3, 16)), "x y z qw qx qy qz\n" + lines(W_FIRST)],
)
def test_poses_without_times(tmp_path, text):
    (tmp_path / "poses").write_text(text)
    trajectory, is_timed = read_poses(tmp_path / "poses")
    assert_poses(trajectory)
    assert not is_timed


def test_euroc_agrees_with_evo(tmp_path):
    (tmp_path / "data.csv").write_text(FORMS["euroc"])
    theirs = file_interface.read_euroc_csv_trajectory(tmp_path / "data.csv")
    ours = [pose.matrix() for _, pose in read_trajectory(tmp_path / "data.csv")]
    np.testing.assert_allclose(ours, theirs.poses_se3, atol=1e-9)


def test_a_header_that_is_not_understood_is_mentioned_and_can_be_replaced(tmp_path, caplog):
    (tmp_path / "poses").write_text("a b c d e f g h\n" + PLAIN)
    read_trajectory(tmp_path / "poses")
    assert "header is not understood" in caplog.text
    assert_poses(read_trajectory(tmp_path / "poses", "time,x,y,z,qw,qx,qy,qz"))


def test_kitti_takes_the_times_of_its_sequence(tmp_path):
    for folder in ("poses", "sequences/04"):
        (tmp_path / folder).mkdir(parents=True)
    path = tmp_path / "poses" / "04.txt"
    path.write_text(lines(MATRICES[:, :3].reshape(3, 12)))
    trajectory, is_timed = read_poses(path)
    assert_poses(trajectory)
    assert not is_timed
    (tmp_path / "sequences/04/times.txt").write_text("0.000000e+00\n1.037359e-01\n2.073381e-01\n")
    assert read_trajectory(path).stamps.tolist() == [0, 0.1037359, 0.2073381]


def test_redwood_s_log(tmp_path):
    blocks = (f"{i}\t{i}\t{i + 1}\n" + lines(m, start=[""] * 4) for i, m in enumerate(MATRICES))
    (tmp_path / "trajectory.log").write_text("".join(blocks))
    assert_poses(read_trajectory(tmp_path / "trajectory.log"))


def test_twelve_numbers_that_are_no_pose_are_refused(tmp_path):
    (tmp_path / "poses").write_text(lines(MATRICES[:, :, :3].reshape(3, 12)))
    with pytest.raises(InputError, match="line 1: these numbers are no pose matrix"):
        read_trajectory(tmp_path / "poses")
