"""Calibrations of simulated rigs, against the truth: `python -m benchmarks.calibration`."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from localization_nodes.calibration.clock import calibrate_clock
from localization_nodes.calibration.motion import CumulativeMotion
from localization_nodes.calibration.mount import calibrate_mount
from localization_nodes.calibration.odometer import scale_from_gnss
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.offline.calibrate import mount_frames, sensor_motion
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive

_MOUNT = ("x", "y", "z", "roll", "pitch", "yaw")


def indoor_rig(seed):
    """A crooked camera and a late clock, through a bag of two minutes."""
    random = np.random.default_rng(seed)
    position = np.array([0.12, 0.0, 1.0]) + random.uniform(-0.15, 0.15, 3)
    angles = np.array([0.0, 22.0, 0.0]) + random.uniform(-5.0, 5.0, 3)
    mount = Pose.from_euler(position, *np.radians(angles)) @ BODY_FROM_OPTICAL
    rig = replace(PIONEER.but(size=(320, 240), rate=5.0, colour=True), mount=mount)
    simulation = building_drive(Building.generate(seed), seed, rig, Pace(duration=120.0))
    settings, lag = Settings(), random.uniform(-0.3, 0.3)
    with tempfile.TemporaryDirectory() as folder:
        write_bag(Path(folder), simulation)
        with open_recording(Path(folder), settings.recording) as recording:
            result = calibrate_mount(mount_frames(recording, settings))
        camera, wheels = (sensor_motion(k, Path(folder), settings) for k in ("visual", "odometry"))
    offset = calibrate_clock(camera, replace(wheels, stamps=wheels.stamps + lag))["offset"]
    rolled, driven = (
        np.linalg.norm(track.increments[:, :2], axis=1).sum()
        for track in (simulation.drive.wheels, simulation.drive.truth)
    )
    truths = dict(zip((*_MOUNT, "wheel_scale"), (*position, *angles, driven / rolled), strict=True))
    for name, truth in truths.items():
        _show(result[name], truth)
    _show(offset, -lag)


def outdoor_drive(seed, noise, seconds=600, speed=1.5):
    """Wheels of the wrong size that veer and slip, and fixes whose error wanders by `noise`.

    Gives the wheels, the fixes' stamps and positions, and the true scale.
    """
    random, times = np.random.default_rng(seed), np.arange(0.0, seconds, 0.1)
    turns = 0.1 * lfilter([0.03], [1.0, -0.98], random.standard_normal(len(times)))
    steps = 0.1 * speed * (1.0 + 0.3 * np.sin(times / 7.0))
    places = np.cumsum(steps * np.exp(1j * (np.cumsum(turns) - turns / 2)))[::10]
    scale, slips = (
        random.uniform(0.92, 1.08),
        random.standard_normal((2, len(times))) * np.sqrt(steps),
    )
    wheels = CumulativeMotion(
        times,
        np.cumsum(1.02 * turns + 0.01 * steps + 0.01 * slips[0]),
        np.cumsum(steps / scale + 0.002 * slips[1]),
    )
    memory, white = math.exp(-1 / 60), random.standard_normal((2, len(places) + 300, 2))
    errors = lfilter([math.sqrt(1 - memory**2)], [1.0, -memory], white[0], axis=0) + 0.3 * white[1]
    return (
        wheels,
        times[::10],
        np.column_stack((places.real, places.imag)) + noise * errors[300:],
        scale,
    )


def _show(quantity, truth):
    unit, factor = {"m": ("mm", 1e3), "s": ("ms", 1e3), "": ("%", 100)}.get(
        quantity.unit, ("deg", 1)
    )
    error, deviation = factor * (quantity.value - truth), factor * quantity.deviation
    print(f"  {quantity.name:<12} off by {error:+6.2f} {unit}, stated deviation {deviation:.2f}")


if __name__ == "__main__":
    for name, noise, seconds, speed in (
        ("RTK (2 cm), 300 m", 0.02, 200, 1.5),
        ("Plain GNSS (1.5 m), 900 m", 1.5, 600, 1.5),
        ("Plain GNSS (1.5 m), 5 km", 1.5, 1000, 5.0),
    ):
        rows = []
        for seed in range(10):
            *drive, truth = outdoor_drive(seed, noise, seconds, speed)
            scale = scale_from_gnss(*drive)["wheel_scale"]
            rows.append((scale.value / truth - 1.0, scale.deviation))
        errors, stated = 100 * np.abs(rows).T
        print(
            f"{name}: the scale is off by {math.sqrt(np.mean(errors**2)):.2f}% RMS and "
            f"{errors.max():.2f}% at most in 10 drives; stated deviation {stated.mean():.2f}%"
        )
    for seed in range(3):
        print(f"Building {seed}:")
        indoor_rig(seed)
