import csv
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import cv2
import numpy as np
import psutil
import pytest

from localization_nodes.cli.main import main
from localization_nodes.errors import InputError
from localization_nodes.evaluation.ranking import BatchRow, rank_settings, ranked, with_earlier
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.formats.tum import write_trajectory
from localization_nodes.offline.batch.inputs import command_for, find_recordings
from localization_nodes.offline.batch.results_file import read_results, write_results
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop


def write_logs(folder, seed=0):
    """Northwards at 1 m/s, with fixes that are a metre or two off."""
    folder.mkdir(parents=True)
    times = np.arange(30.0)
    true = np.column_stack((times, 52 + times / 111_267, 13 + 0 * times))
    noise = np.random.default_rng(seed).normal(0, 1e-5, true.shape) * (0, 1, 1)
    for name, rows in (("reference", true), ("gnss", true + noise)):
        np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header="time,lat,lon")
    return folder


def write_stalling_logs(folder):
    """Whoever reads its fixes waits for ever."""
    fixes = (write_logs(folder) / "gnss.csv").read_text()
    (folder / "gnss.csv").unlink()
    os.mkfifo(folder / "gnss.csv")
    (folder / "fixes").write_text(fixes)
    return folder


def reader_of(folder):
    """Waits for the process that runs `folder`, and puts real fixes there for the next."""
    descriptor = wait_for(lambda: opened_for_writing(folder / "gnss.csv"))
    (folder / "fixes").replace(folder / "gnss.csv")
    children = psutil.Process().children(recursive=True)
    return descriptor, next(child for child in children if is_running(child, folder.name))


def opened_for_writing(fifo):
    try:
        return os.open(fifo, os.O_WRONLY | os.O_NONBLOCK)
    except OSError:
        return None


def is_running(process, recording):
    is_worker = process.status() != "zombie" and "batch_worker" in "".join(process.cmdline())
    return is_worker and any(f"/runs/{recording}/" in file.path for file in process.open_files())


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def batch(output, *words):
    status = main(["batch", *map(str, words), "-o", str(output)])
    with (output / "results.csv").open() as file:
        return status, {(row["recording"], row["settings"]): row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    simulation = corridor_loop(0, PIONEER.but(size=(160, 120), rate=5), Pace(duration=1.5))
    write_bag(folder / "monday" / "bag", simulation)
    (walk := folder / "<b>walk").joinpath("depth").mkdir(parents=True)
    write_camera(walk / "camera.yaml", simulation.rig.camera)
    write_trajectory(walk / "groundtruth.txt", simulation.ground_truth())
    for frame, _, _ in simulation:
        millimetres = np.rint(1000 * frame.depth).astype(np.uint16)
        cv2.imwrite(str(walk / "depth" / f"{frame.stamp:.6f}.png"), millimetres)
    write_logs(folder / "tuesday" / "=drive")
    (folder / "tuesday" / "broken.mcap").write_bytes(b"not a bag")
    return folder


def test_a_fleet_under_two_settings_and_then_resumed(fleet, tmp_path, capsys):
    (tmp_path / "long wheels.yaml").write_text("recording: {wheel_scale: 1.3}\n")
    words = fleet, "--config", "default", "--config", tmp_path / "long wheels.yaml", "--workers", 2
    status, rows = batch(out := tmp_path / "out", *words)
    assert status == 1
    assert {(name, row["command"], row["status"]) for (name, _), row in rows.items()} == {
        ("bag", "run", "ok"),
        ("<b>walk", "run", "ok"),
        ("'=drive", "fuse", "ok"),
        ("broken.mcap", "", "failed"),
    }
    assert "not a bag" in rows["broken.mcap", "default"]["message"]
    assert "1000 units per metre" in rows["<b>walk", "default"]["warnings"]
    assert [rows["bag", name]["rank"] for name in ("default", "long wheels")] == ["1", "2"]
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;walk" in page and "<b>" not in page and "1000 units per metre" in page

    assert main(["run", str(fleet / "monday" / "bag"), "-o", str(tmp_path / "alone")]) == 0
    alone = json.loads((tmp_path / "alone" / "summary.json").read_text())
    assert float(rows["bag", "default"]["error_m"]) == alone["accuracy"]["ate_m"]["rmse"]
    for name in ("trajectory.tum", "pose_covariance.txt"):
        ours = out / rows["bag", "default"]["folder"] / name
        assert ours.read_bytes() == (tmp_path / "alone" / name).read_bytes()

    capsys.readouterr()
    os.utime(fleet / "tuesday" / "=drive" / "gnss.csv")
    again = batch(out, *words, "--compare", out)[1]
    assert "4 of 8 runs are done already" in capsys.readouterr().out
    assert all(again[key]["earlier_error_m"] == row["error_m"] for key, row in rows.items())


def test_a_killed_process_is_replaced_and_a_stalled_run_times_out(tmp_path):
    def kill():
        descriptor, process = reader_of(tmp_path / "in" / "killed")
        process.kill()
        os.close(descriptor)

    write_stalling_logs(tmp_path / "in" / "killed")
    threading.Thread(target=kill).start()
    assert batch(tmp_path / "out", tmp_path / "in")[0] == 0
    stalled = write_stalling_logs(tmp_path / "stalled")
    assert (
        "--timeout"
        in batch(tmp_path / "out", stalled, "--timeout", 0.2)[1]["stalled", "default"]["message"]
    )


def test_a_stopped_batch_keeps_its_results_and_resumes(tmp_path, capsys):
    def stop():
        descriptor, _ = reader_of(tmp_path / "in" / "second")
        wait_for((tmp_path / "out" / "runs" / "first" / "default" / "result.json").exists)
        os.kill(os.getpid(), signal.SIGTERM)
        descriptors.append(descriptor)

    (write_logs(tmp_path / "in" / "first") / "notes").write_bytes(bytes(9999))
    write_stalling_logs(tmp_path / "in" / "second")
    descriptors = []
    threading.Thread(target=stop).start()
    status, rows = batch(tmp_path / "out", tmp_path / "in", "--workers", 1)
    os.close(descriptors[0])
    assert (status, [row["status"] for row in rows.values()]) == (143, ["ok", "not run"])
    assert batch(tmp_path / "out", tmp_path / "in")[0] == 0
    assert "1 of 2 runs are done already" in capsys.readouterr().out


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, all on loopback."""
    file, loopback = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    with ExitStack() as cleanup:

        def start(*words):
            command = sys.executable, "-m", "dask", *words, "--scheduler-file", file, *loopback
            process = subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"])
            cleanup.callback(lambda: (process.kill(), process.wait()))

        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        text = wait_for(lambda: file.exists() and (text := file.read_text()).endswith("}") and text)
        yield json.loads(text)["address"]


def test_a_cluster_outlives_a_killed_worker_with_the_same_results(cluster, tmp_path):
    def kill():
        descriptor, process = reader_of(tmp_path / "in" / "killed")
        process.parent().kill()
        orphans.append((process, descriptor))

    assert cluster.startswith("tcp://127.0.0.1:")
    write_stalling_logs(tmp_path / "in" / "killed")
    write_logs(tmp_path / "in" / "other", seed=1)
    orphans = []
    threading.Thread(target=kill).start()
    status, rows = batch(tmp_path / "out", tmp_path / "in", "--scheduler", cluster)
    assert status == 0
    sockets = [
        s
        for child in psutil.Process().children()
        if child.status() != "zombie" and "dask" in child.cmdline()
        for s in child.net_connections()
    ]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    ((orphan, descriptor),) = orphans
    assert not orphan.is_running() or orphan.status() == "zombie"
    os.close(descriptor)
    for (name, _), row in rows.items():
        assert main([*command_for(tmp_path / "in" / name, False), "-o", str(tmp_path / name)]) == 0
        ours = tmp_path / "out" / row["folder"] / "track.csv"
        assert ours.read_bytes() == (tmp_path / name / "track.csv").read_bytes()


def test_recordings_are_found_and_named_apart(tmp_path):
    files = "a/x.bag a/y.bag b/x.bag b/r/r_0.mcap b/r/r_1.mcap c/log.nmea c/notes.txt out/z.bag"
    files += " chess/seq-01/frame-0.depth.png chess/seq-02/frame-0.depth.png"
    for name in files.split():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "c" / "loop").symlink_to(tmp_path)
    found = find_recordings([tmp_path, tmp_path / "a" / "y.bag"], tmp_path / "out")
    assert list(found) == ["a_x.bag", "y.bag", "b_x.bag", "r", "log.nmea", "seq-01", "seq-02"]
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="it holds no bag"):
        find_recordings([tmp_path / "empty"], tmp_path / "out")


def row(recording, settings, error):
    return BatchRow(recording, settings, status="ok" if error else "failed", error_m=error)


def test_settings_rank_by_failures_and_then_by_relative_error():
    errors = {"a": (0.01, 8.0, 1.0), "b": (0.04, 4.0, 1.0), "c": (0.01, 4.0, None)}
    rows = ranked([row(n, s, e) for s, each in errors.items() for n, e in enumerate(each)])
    assert [each.rank for each in rows] == [1, 3, 1, 3, 1, 1, 1, 1, None]
    scores = [(s.settings, s.wins, s.relative_error) for s in rank_settings(rows)]
    assert scores == [("a", 2, pytest.approx(2**0.5)), ("b", 2, pytest.approx(2)), ("c", 2, 1)]


def test_an_earlier_table_shows_what_changed_even_from_a_spreadsheet(tmp_path):
    names, path = ("=a", "b", "c", "d"), tmp_path / "results.csv"
    write_results(
        path, [row(n, "old", e) for n, e in zip(names, (1.5, 1.0, 1.0, None), strict=True)]
    )
    path.write_text(path.read_text().replace(",", ";").replace(".", ","), "utf-16")
    rows = [row(n, "new", e) for n, e in zip(names, (3.0, 1.01, None, 1.0), strict=True)]
    rows = with_earlier(rows, read_results(tmp_path))
    assert [each.trend for each in rows] == [1, 0, 1, -1]
    assert rows[0].change == 1
