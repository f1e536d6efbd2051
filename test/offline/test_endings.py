"""Signals and a full disk."""

import itertools
import json
import os
import resource
import signal

import cv2
import numpy as np
import pytest

from localization_nodes.cli.commands import run as run_command
from localization_nodes.cli.main import main
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.formats.map_file import read_map
from localization_nodes.formats.tum import read_covariances, read_trajectory
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop
from localization_nodes.stages.fusion import FusionStage


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    simulation = corridor_loop(0, PIONEER.but(size=(320, 240), rate=5), Pace(duration=1.5))
    (folder / "depth").mkdir()
    write_camera(folder / "camera.yaml", simulation.rig.camera)
    for frame, _, _ in simulation:
        pixels = np.rint(5000 * frame.depth).astype(np.uint16)
        cv2.imwrite(str(folder / "depth" / f"{frame.stamp:.6f}.png"), pixels)
    return folder


def run(folder, output, *flags):
    return main(["run", str(folder), "-o", str(output), "--depth-scale", "5000", *flags])


def during_frame(monkeypatch, number, action):
    process, frames = StageChain.process, iter(range(1, 1000))

    def disturbed(*arguments):
        if next(frames) == number:
            action()
        return process(*arguments)

    monkeypatch.setattr(StageChain, "process", disturbed)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_lets_the_frame_finish_and_writes_everything(
    folder, tmp_path, monkeypatch, number
):
    # Twice, as `timeout` and a closing terminal send it.
    during_frame(monkeypatch, 3, lambda: [os.kill(os.getpid(), number) for _ in range(2)])
    handler = signal.signal(number, lambda *_: pytest.fail("not handled"))
    try:
        assert run(folder, tmp_path, "--mode", "mapping") == 128 + number
    finally:
        signal.signal(number, handler)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["frames"], summary["fault"]) == (3, "interrupted")
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == 3
    assert len(read_covariances(tmp_path / "pose_covariance.txt")[0]) == 3
    assert len(read_map(tmp_path / "map.db")) == summary["map"]["nodes"] > 0
    assert (tmp_path / "report.html").is_file()


def signal_at_call(monkeypatch, owner, name, call, number=signal.SIGTERM):
    """As compiled code does, it turns an interrupt that is not deferred into another error."""
    method, calls = getattr(owner, name), itertools.count(1)

    def disturbed(*arguments):
        try:
            if next(calls) == call:
                os.kill(os.getpid(), number)
        except KeyboardInterrupt as error:
            raise SystemError("returned a result with an exception set") from error
        return method(*arguments)

    monkeypatch.setattr(owner, name, disturbed)


@pytest.mark.parametrize(
    ("call", "rows", "number"),
    [(8, 8, signal.SIGINT), (8, 8, signal.SIGHUP), (25, 20, signal.SIGTERM)],
    ids=["filtering", "filtering, hung up", "smoothing"],
)
def test_an_interrupted_fusion_writes_the_filtered_track_so_far(
    tmp_path, monkeypatch, call, rows, number
):
    fixes = tmp_path / "fixes.csv"
    fixes.write_text("time,lat,lon\n" + "".join(f"{t},{48 + t * 1e-5},11\n" for t in range(20)))
    command = ["fuse", "--gnss", str(fixes), "--reference", str(fixes), "-o", str(tmp_path)]
    assert main(command) == 0
    whole = (tmp_path / "track.csv").read_text().splitlines()

    signal_at_call(monkeypatch, FusionStage, "add", call, number)
    handler = signal.signal(number, lambda *_: pytest.fail("not handled"))
    try:
        assert main(command) == 128 + number
    finally:
        signal.signal(number, handler)

    assert (tmp_path / "track.csv").read_text().splitlines() == whole[: 1 + rows]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["rows"], summary["filtered"]["count"]) == (rows, rows)
    assert summary["fault"] == "interrupted" and "smoothed" not in summary
    assert not list(tmp_path.glob("track_smoothed.*"))
    assert "incomplete: interrupted" in (tmp_path / "report.html").read_text()


def test_an_interrupt_during_visual_odometry_fuses_the_frames_so_far(tmp_path, monkeypatch):
    simulation = corridor_loop(0, PIONEER.but(size=(320, 240), rate=5), Pace(duration=1.2))
    write_bag(tmp_path / "bag", simulation)
    signal_at_call(monkeypatch, StageChain, "process", 3)
    assert main(["fuse", str(tmp_path / "bag"), "-o", str(tmp_path)]) == 143
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["sensors"]["camera"]["used"], summary["fault"]) == (2, "interrupted")
    end = float((tmp_path / "track.csv").read_text().splitlines()[-1].split(",")[0])
    assert end == pytest.approx(simulation.stamps[2], abs=0.1)


def test_an_ignored_signal_stays_ignored(folder, tmp_path, monkeypatch):
    during_frame(monkeypatch, 3, lambda: os.kill(os.getpid(), signal.SIGHUP))
    handler = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert run(folder, tmp_path) == 0
    finally:
        signal.signal(signal.SIGHUP, handler)


def test_an_interrupt_that_compiled_code_disguises_is_no_traceback(monkeypatch, capsys):
    def like_numba(_):
        try:
            os.kill(os.getpid(), signal.SIGTERM)
        except KeyboardInterrupt as error:
            raise SystemError("returned a result with an exception set") from error

    monkeypatch.setattr(run_command, "run", like_numba)
    assert main(["run", "a.bag"]) == 143
    assert capsys.readouterr().err == "localize: interrupted\n"


@pytest.mark.parametrize("room", [100, 6000])
def test_without_room_the_map_is_named_first_and_no_earlier_file_stays(
    folder, tmp_path, capsys, caplog, room
):
    earlier = ("trajectory.tum", "motion_covariance.txt", "report.html", "evaluation.json")
    for name in earlier:
        (tmp_path / name).write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert run(folder, tmp_path / "warm", "--mode", "mapping") == 0
    caplog.clear()
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        status = run(folder, tmp_path, "--mode", "mapping")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1
    assert capsys.readouterr().err.startswith("localize: the map was not saved: ")
    assert not caplog.text
    assert not any(file.is_file() and file.read_text() == "earlier" for file in tmp_path.iterdir())
    assert (tmp_path / "trajectory.tum").is_file() == (room > 100)
