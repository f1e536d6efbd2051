"""Fusion's accuracy, honesty and speed: `python -m benchmarks.fusion [PART ...]`.

The parts are drives, combinations, simulated, camera, speed, scaling and day. By default all run
but day, which takes minutes.
"""

import logging
import math
import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from localization_nodes.depth.capture import Capture
from localization_nodes.formats.gpx import write_gpx
from localization_nodes.formats.sensor_files import read_gnss
from localization_nodes.fusion import kalman
from localization_nodes.fusion.bank import Bank, Observation
from localization_nodes.fusion.measurements import Fix, Gyro, Wheels
from localization_nodes.fusion.models import CTRV, MODELS, MOTION_SIZE, TURN, V0, YAW, X, Y
from localization_nodes.fusion.observations import POSE
from localization_nodes.offline.fusion_inputs import read_files, visual_motions
from localization_nodes.offline.fusion_results import fuse_to_folder
from localization_nodes.pipeline.fusion_run import fuse, reference_rows
from localization_nodes.settings.fusion import FilterName, FusionSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.outdoor import (
    CONSUMER,
    DATUM,
    RTK,
    Receiver,
    fixes_along,
    outdoor_drive,
)
from localization_nodes.simulator.rig import GROUND_KINECT_2
from localization_nodes.simulator.scenarios import ground_lap
from localization_nodes.stages.fusion import FusionStage

DATA = Path(os.environ.get("LOCALIZATION_DATA", Path(__file__).parents[2] / "shared" / "data"))
AT_DATUM = FusionSettings(datum=(DATUM.latitude, DATUM.longitude, DATUM.altitude))


def score_drive(folder, **choices):
    """The scores of the filtered and the smoothed track."""
    files = ([*folder.glob(f"{name}.csv")] for name in ("gnss", "odometry", "imu"))
    fused = fuse(read_files(*files, Settings()), FusionSettings(**choices))
    reference = reference_rows(read_gnss(folder / "reference.csv"), fused.filtered.datum)
    return fused.filtered.score(reference), fused.smoothed.score(reference)


def drives():
    for folder in sorted((DATA / "drives").iterdir()):
        print(folder.name, *(f"{s.rmse:.2f} m ({s.inside_95:.0%})" for s in score_drive(folder)))


def combinations():
    pairs = [("ekf", model) for model in MODELS]
    for name, model in pairs + [(name, "ctrv") for name in get_args(FilterName)[1:]]:
        start = time.process_time()
        folders = DATA / "drives" / "berlin", DATA / "drives" / "nclt_2013-04-05"
        scores = [score_drive(folder, filter=name, model=model) for folder in folders]
        figures = (f"{first.rmse:.2f} / {second.rmse:.2f}" for first, second in scores)
        print(name, model, *figures, f"{time.process_time() - start:.0f} s", sep=" | ", flush=True)


def simulated():
    """Twelve drives of five minutes for each receiver."""
    white = Receiver(0.01, 60.0, 2.0, 15.0)
    for name, receiver, is_stated in (
        ("consumer", CONSUMER, True),
        ("RTK", RTK, True),
        ("white noise", white, True),
        ("RTK stating no accuracy", RTK, False),
    ):
        figures = []
        for seed in range(12):
            drive = outdoor_drive(seed, 300.0, receiver, rate=2)
            readings = [
                replace(each, sigma=None) if isinstance(each, Fix) and not is_stated else each
                for each in drive.measurements
            ]
            fused = fuse(readings, AT_DATUM)
            scores = fused.filtered.score(drive.truth), fused.smoothed.score(drive.truth)
            figures.append([(score.rmse, score.inside_95) for score in scores])
        print(name, *(f"{m:.2f} m ({share:.1%})" for m, share in np.mean(figures, axis=0)))


def camera_outages(seed, size=(512, 424), rate=5.0):
    """Mean errors in a 20 m outage and in one in a turn, with RTK and RGB-D odometry alone."""
    simulation = ground_lap(seed, GROUND_KINECT_2.but(size=size, rate=rate))
    frames = (step.frame for step in simulation)
    captures = (Capture(f.stamp, f.depth, f.camera, f.colour, f.stamp) for f in frames)
    motions = list(visual_motions(captures, Settings(), simulation.mount))
    truth = np.array([(t, *p.translation[:2], p.euler()[2]) for t, p in simulation.ground_truth()])
    seconds = truth[:, 0] - truth[0, 0]
    metres = np.append(0, np.hypot(*np.diff(truth[:, 1:3], axis=0).T).cumsum())
    corner = np.interp(3 * math.pi / 4, np.maximum.accumulate(abs(np.unwrap(truth[:, 3]))), metres)
    errors = []
    for stretch in ((14.0, 34.0), (corner - 3, corner + 3)):
        first, last = np.interp(stretch, metres, seconds)
        random = np.random.default_rng(seed)
        fixes = fixes_along(random, truth[:: round(rate)], RTK, [(first, last)])
        track = fuse([*motions, *fixes], AT_DATUM).filtered
        during = (track.stamps - truth[0, 0] >= first) & (track.stamps - truth[0, 0] < last)
        errors.append(np.hypot(*track.errors(truth)[during].T).mean())
    return errors


def camera():
    for seed in range(2):
        print(
            "seed {}: 20 m outage {:.3f} m, in a turn {:.3f} m".format(seed, *camera_outages(seed))
        )


def speed():
    """A prediction and a pose update of CTRV. The peer carries five states, and we twelve."""

    def ctrv(state, dt):
        x, y, yaw, v, turn = state
        chord = v * dt * (math.sin(turn * dt / 2) / (turn * dt / 2) if turn else 1.0)
        middle = yaw + turn * dt / 2
        x, y = x + chord * math.cos(middle), y + chord * math.sin(middle)
        return np.array([x, y, yaw + turn * dt, v, turn])

    points = MerweScaledSigmaPoints(5, math.sqrt(3 / 5), 2.0, 0.0)
    peer = UnscentedKalmanFilter(5, 3, 0.1, lambda state: state[:3], ctrv, points)
    peer.Q = np.diag([1e-5, 1e-5, 1e-5, 0.03, 0.01])
    bank, model = Bank(kalman.ADDITIVE), (CTRV, False, False)
    bank.reset([X, Y, YAW, V0, TURN], 0.0, 1.0)
    noise, drift = np.array([[0.3, 0, 0, 0.1, 0, 0, 0, 0]]), np.zeros((MOTION_SIZE, 3))
    constants = POSE, np.arange(MOTION_SIZE), np.zeros(3)

    def theirs(pose):
        peer.predict()
        peer.update(pose)

    def ours(pose):
        bank.predict(model, 0.1, noise, drift)
        bank.correct(model, Observation(*constants, pose[None], peer.R))

    poses = np.outer(np.arange(3000), (0.1, 0, 0)) + np.random.default_rng(0).normal(
        0, 0.1, (3000, 3)
    )
    costs = []
    for step in (theirs, ours):
        step(poses[0])
        start = time.process_time()
        for pose in poses:
            step(pose)
        costs.append(1e6 * (time.process_time() - start) / len(poses))
    print("UKF step: filterpy {:.0f} us, ours {:.0f} us".format(*costs), end=", ")
    print(f"{costs[0] / costs[1]:.1f} times as fast")


def scaling():
    """From a GPX file to all outputs."""
    costs = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for count in (100, 1000, 10_000):  # The first run warms up.
            seconds = np.arange(count, dtype=float)
            places = DATUM.to_geodetic(seconds, 50 * np.sin(seconds / 50))
            write_gpx(folder / "in.gpx", np.column_stack((seconds, *places, seconds * 0)).tolist())
            start = time.process_time()
            fuse_to_folder(read_gnss(folder / "in.gpx"), FusionSettings(), folder, "")
            costs.append(time.process_time() - start)
    print("1,000 fixes {1:.1f} s, 10,000 fixes {2:.1f} s".format(*costs))


def day():
    """Round a circle for 24 hours: wheels and gyro at 50 Hz each, and a fix every second."""
    stage, random, radius, turn = FusionStage(AT_DATUM), np.random.default_rng(0), 100.0, 0.01
    worst, start = 0.0, time.process_time()
    for second in range(86_400):
        place = radius * np.array([math.cos(turn * second), math.sin(turn * second)])
        fix = map(float, DATUM.to_geodetic(*(place + random.normal(0, 0.5, 2))))
        stage.add(Fix(second, *fix, DATUM.altitude, (0.5, 0.5, 1.0)))
        estimate = stage.estimate()
        assert np.isfinite(estimate.pose).all() and np.linalg.eigvalsh(estimate.covariance)[0] > 0
        worst = max(worst, math.dist(estimate.pose[:2], place) * (second > 60))
        for tick, (slip, jitter) in enumerate(random.normal(0, 0.005, (50, 2)).tolist()):
            stage.add(Wheels(second + tick / 50 + 0.005, 1.02 + slip, turn + slip))
            stage.add(Gyro(second + tick / 50 + 0.015, turn + 0.003 + jitter))
        if second % 3600 == 600 or second == 86_399:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            cost = 1e6 * (time.process_time() - start) / (101 * second)
            print(
                f"{second} s: {peak:.0f} MB, {cost:.0f} us a reading, worst {worst:.2f} m",
                flush=True,
            )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {
        part.__name__: part
        for part in (drives, combinations, simulated, camera, speed, scaling, day)
    }
    for name in sys.argv[1:] or list(parts)[:-1]:
        parts[name]()
