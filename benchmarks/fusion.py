"""Fusion's accuracy, honesty and speed: `python -m benchmarks.fusion [PART ...] [DRIVE ...]`.

The parts are drives, outages, mistakes, combinations, simulated, camera, speed, scaling, day and
sensitivity. By default all run but the last two, which take many minutes. Naming drives limits
drives and sensitivity to them.
"""

import logging
import math
import os
import resource
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks.plain_ekf import plain_ekf
from localization_nodes.depth.capture import Capture
from localization_nodes.formats.gpx import write_gpx
from localization_nodes.formats.sensor_files import read_gnss
from localization_nodes.fusion.measurements import Fix, Gyro, Wheels
from localization_nodes.fusion.models import MODELS
from localization_nodes.fusion.track import CHI_SQUARED_95, errors
from localization_nodes.offline.fusion_inputs import cut_out, read_bag, read_files, visual_motions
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
DRIVES = [word for word in sys.argv[1:] if (DATA / "drives" / word).is_dir()]
# The constants that were chosen, not derived.
CHOSEN = """
TYPICAL_SIGMA JITTER_SHARE WANDER_SHARE DRIFT_SHARE SLOW_SHARE QUICK_SECONDS DRIFT_SECONDS
LEARNING_SECONDS MULTIPATH_PRIOR MULTIPATH_STEP_FACTOR MULTIPATH_METRES HEIGHT_SHARE
LASTING_METRES JUMP_ODDS FREEDOM LATENCY_SIGMA LEVER_SIGMA ERROR_SHRINKAGE LATENCY_SHRINKAGE
DRIFTED_CHI2 DRIFTED_SECONDS START_FAULT_RATE RAISED_FACTOR MODE_SECONDS FAULT_PRIOR LEVEL_PULL
RARE_MODE_WEIGHT DAMPING FAULT_STEPS VAGUE_SPEED_SHARE MOTION_LEARNING_SECONDS SCALE_SIGMA
OVERHANG_SIGMA LAG_SIGMA RATE_BIAS_SIGMA VEER_SIGMA TRACK_SIGMA STILL_SECONDS GYRO_BIAS_SIGMA
FORCE_BIAS_SIGMA MOUNT_SIGMA CONSTRAINT_SECONDS DISTURBANCE_SIGMA DISTURBANCE_METRES
DEVIATION_SIGMA COMPASS_SIGMA SPEED_DENSITY TURN_DENSITY SLIP_PER_METRE GYRO_DENSITY FORCE_DENSITY
SKID_PER_RADIAN SLOPE_SIGMA SWERVE_FACTOR FAULT_DENSITY MISTAKE_COST
"""


def read_drive(name, other=""):
    """`other` is a file, such as gnss_phone, that stands in for the usual one of its kind."""
    folder = DATA / "drives" / name
    stems = (other if other.startswith(kind) else kind for kind in ("gnss", "odometry", "imu"))
    files = ([*folder.glob(f"{stem}.csv")] for stem in stems)
    return read_files(*files, Settings())


def reference_of(name, track):
    return reference_rows(read_gnss(DATA / "drives" / name / "reference.csv"), track.datum)


def drive_names():
    return DRIVES or sorted(folder.name for folder in (DATA / "drives").iterdir())


def rms(values):
    known = values[np.isfinite(values)]
    return math.sqrt(np.mean(known**2)) if len(known) else math.nan


def drives():
    """RMSE at the fixes' stamps, and over all rows. The last figure is the ellipse's excess."""
    print("drive | fixes, plain EKF, filtered, smoothed | height | all rows | inside | too large")
    cases = [(name, "") for name in drive_names()]
    cases += [(n, f.stem) for n in drive_names() for f in (DATA / "drives" / n).glob("*_*.csv")]
    for name, other in cases:
        readings = read_drive(name, other)
        fused = fuse(readings, FusionSettings())
        tracks, truth = (fused.filtered, fused.smoothed), reference_of(name, fused.filtered)
        first, last = fused.filtered.stamps[[0, -1]]
        fixes = fused.fixes[(fused.fixes[:, 0] >= first) & (fused.fixes[:, 0] <= last)]
        stamps, peer = fixes[:, 0], plain_ekf(readings, fused.filtered.datum)
        at_fixes = [track.at(stamps) for track in tracks]
        plans = (stamps, fixes[:, 1:3]), (peer[:, 0], peer[:, 1:])
        plans += tuple((stamps, track.positions) for track in at_fixes)
        heights = fixes[:, 4], *(track.heights for track in at_fixes)
        true_heights = np.interp(stamps, truth[:, 0], truth[:, 3])
        scores, apart = [track.score(truth) for track in tracks], fused.filtered.errors(truth)
        chi2 = np.einsum("ni,nij,nj->n", apart, np.linalg.inv(fused.filtered.covariances), apart)
        columns = (
            [f"{rms(np.hypot(*errors(*plan, truth).T)):.3f}" for plan in plans],
            [f"{rms(each - true_heights):.2f}" for each in heights],
            [f"{score.rmse:.2f}" for score in scores],
            [f"{score.inside_95:.0%}" for score in scores],
            [f"{math.sqrt(CHI_SQUARED_95 / np.nanpercentile(chi2, 95)):.1f}"],
            [f"{sensor}: {h.warning}" for sensor, h in fused.health.items() if h.warning],
        )
        print(f"{name} {other}", *map(" ".join, columns), sep=" | ", flush=True)


def outages():
    """RTK and an IMU, with eleven outages of 15 s."""
    spells = [(start, start + 15.0) for start in np.arange(11) * 45.0 + 40.0]
    track = fuse(cut_out(read_drive("rtk_car"), spells), FusionSettings(), smooths=False).filtered
    rows = [np.searchsorted(track.stamps, end) - 1 for _, end in spells]
    ends = np.hypot(*track.errors(reference_of("rtk_car", track))[rows].T)
    print(f"mean error at the end of an outage {ends.mean():.2f} m", ends.round(1))


def mistakes():
    """RMSE after the first minute, and the warnings."""
    folder = DATA / "mistakes" / "outdoor"
    for bag in sorted(path for path in folder.iterdir() if path.is_dir()):
        choice = {"odometry_topic": "/robot1/odom"} if bag.name == "two_robots" else {}
        fused = fuse(read_bag(bag, Settings(recording=choice)), FusionSettings(), smooths=False)
        track, error = fused.filtered, math.nan
        if track.datum:
            truth = reference_rows(read_gnss(folder / "reference.csv"), track.datum)
            error = rms(np.hypot(*track.errors(truth)[track.stamps > track.stamps[0] + 60].T))
        warnings = (f"{name}: {h.warning}" for name, h in fused.health.items() if h.warning)
        print(bag.name, f"{error:.2f} m", *warnings, sep=" | ", flush=True)


def combinations():
    pairs, name = [("ekf", model) for model in MODELS], "nclt_2013-01-10"
    for kind, model in pairs + [(kind, "ctrv") for kind in get_args(FilterName)[1:]]:
        start, fused = (
            time.process_time(),
            fuse(read_drive(name), FusionSettings(filter=kind, model=model)),
        )
        truth = reference_of(name, fused.filtered)
        figures = (f"{track.score(truth).rmse:.2f}" for track in (fused.filtered, fused.smoothed))
        print(kind, model, *figures, f"{time.process_time() - start:.0f} s", sep=" | ", flush=True)


@contextmanager
def scaled(constant, factor):
    """In every module of fusion that has it."""
    loaded = (m for name, m in sys.modules.items() if name.startswith("localization_nodes.fusion."))
    values = {module: getattr(module, constant) for module in loaded if hasattr(module, constant)}
    assert values, constant
    try:
        for module, value in values.items():
            setattr(module, constant, value * factor)
        yield
    finally:
        for module, value in values.items():
            setattr(module, constant, value)


def sensitivity():
    """The change in each drive's filtered RMSE when a constant is halved, and when doubled."""
    recordings = {name: read_drive(name) for name in drive_names()}

    def measure():
        tracks = {name: fuse(r, FusionSettings(), False).filtered for name, r in recordings.items()}
        return np.array([t.score(reference_of(name, t)).rmse for name, t in tracks.items()])

    usual = measure()
    print("constant", *recordings, sep=" | ")
    for constant in CHOSEN.split():
        changes = []
        for factor in (0.5, 2.0):
            with scaled(constant, factor):
                changes.append(measure() / usual - 1)
        cells = (f"{half:+.0%} {double:+.0%}" for half, double in zip(*changes, strict=True))
        print(constant, *cells, sep=" | ", flush=True)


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
        for seed in range(300, 312):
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
    """A 200 Hz IMU, 50 Hz wheels and 10 Hz fixes, 0.1 s late, with 50 estimates a second."""
    drive = outdoor_drive(0, 40.0, replace(RTK, rate=10.0), outages=(), multipath=(), rate=50.0)
    readings = [each for each in drive.measurements if isinstance(each, Fix | Wheels)]
    readings += drive.inertial(200.0)
    readings.sort(key=lambda each: each.stamp + 0.1 * isinstance(each, Fix))
    fuse(readings[:500], AT_DATUM, smooths=False)
    stage, start = FusionStage(AT_DATUM), time.process_time()
    for reading in readings:
        stage.add(reading)
        if isinstance(reading, Wheels):
            stage.estimate()
    ours, start = time.process_time() - start, time.process_time()
    plain_ekf(readings, DATUM)
    print(
        f"{ours / 40:.1%} of a core, {ours / (time.process_time() - start):.1f} times a plain EKF"
    )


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
    """Round a circle for 24 hours: wheels and gyro at 2 Hz each, and a fix every second."""
    stage, random, radius, turn = FusionStage(AT_DATUM), np.random.default_rng(0), 100.0, 0.01
    for hour in range(24):
        misses = []
        for second in range(3600 * hour, 3600 * (hour + 1)):
            place = radius * np.array([math.cos(turn * second), math.sin(turn * second)])
            fix = map(float, DATUM.to_geodetic(*(place + random.normal(0, 0.5, 2))))
            stage.add(Fix(second, *fix, DATUM.altitude, (0.5, 0.5, 1.0)))
            misses.append(math.dist(stage.estimate().pose[:2], place))
            for tick, (slip, jitter) in enumerate(random.normal(0, 0.005, (2, 2)).tolist()):
                stage.add(Wheels(second + tick / 2 + 0.005, 1.02 + slip, turn + slip))
                stage.add(Gyro(second + tick / 2 + 0.005, turn + 0.003 + jitter))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"hour {hour + 1}: RMSE {rms(np.array(misses)):.2f} m, {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    quick = drives, outages, mistakes, combinations, simulated, camera, speed, scaling
    for part in [each for each in (*quick, day, sensitivity) if each.__name__ in sys.argv] or quick:
        part()
