import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.tum import (
    covariance_writer,
    read_covariances,
    read_trajectory,
    trajectory_writer,
)
from localization_nodes.geometry.pose import Pose

CLEAN = "1.5 1.25 2 3 0 0 0.6 0.8\n2.5 4 5 6 0 0 0 1\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "My run\n\n# time x y z\n" + CLEAN.replace("\n", "\r\n\r\n"),
        "time,x,y,z,qx,qy,qz,qw\n" + CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", ";").replace(".", ","),
        "\n".join(reversed(CLEAN.splitlines())),
        CLEAN.replace("\n", " # seen\n"),
        CLEAN.replace("1.5 ", "1970-01-01 00:00:01.5 ").replace("2.5 ", "1970-01-01T00:00:02.5Z "),
        "Stamp [ms];QW;QX;QY;QZ;TX;TY;TZ\n1500;0,8;0;0;0,6;1,25;2;3\n2500;1;0;0;0;4;5;6\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_save_them(tmp_path, text, encoding):
    path = tmp_path / "a run é.tum"
    path.write_bytes(text.encode(encoding))
    trajectory = read_trajectory(path)
    assert trajectory.stamps.tolist() == [1.5, 2.5]
    assert trajectory.positions[0].tolist() == [1.25, 2, 3]
    np.testing.assert_allclose(trajectory.quaternions[0], [0, 0, 0.6, 0.8])


@pytest.mark.parametrize("line", ["3 1 2", "3 nan 0 0 0 0 0 1", "3 0 0 0 0 0 0 0", "oops"])
def test_a_bad_line_is_named(tmp_path, line):
    path = tmp_path / "bad.tum"
    path.write_text(CLEAN + line)
    with pytest.raises(InputError, match=r"bad\.tum, line 3"):
        read_trajectory(path)


@pytest.mark.parametrize("line", ["1 2 3 4 0 0 0 1 9 9 9 9\n", "1 2 3\n"])
def test_another_layout_without_a_header_is_refused(tmp_path, line):
    (tmp_path / "other.txt").write_text(line + CLEAN)
    with pytest.raises(InputError, match="line 1"):
        read_trajectory(tmp_path / "other.txt")


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "empty.tum").write_text("# nothing\n")
    with pytest.raises(InputError, match="expected the columns time, x"):
        read_trajectory(tmp_path / "empty.tum")


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_poses_before_a_fault_are_kept(tmp_path, fault):
    pose = Pose.from_euler([1, 2, 3], 0.1, 0.2, 0.3)
    with pytest.raises(fault), trajectory_writer(tmp_path / "run.tum") as write:
        write(1305031102.175304, pose)
        raise fault
    ((stamp, read),) = read_trajectory(tmp_path / "run.tum")
    assert stamp == 1305031102.175304
    np.testing.assert_allclose(read.matrix(), pose.matrix(), atol=1e-8)
    assert [path.name for path in tmp_path.iterdir()] == ["run.tum"]


def test_covariances_come_back_exactly(tmp_path):
    root = np.random.default_rng(0).normal(size=(6, 6))
    with covariance_writer(tmp_path / "c.txt") as write:
        write(2.0, root @ root.T)
    stamps, covariances = read_covariances(tmp_path / "c.txt")
    assert stamps.tolist() == [2.0]
    np.testing.assert_array_equal(covariances[0], root @ root.T)
