"""A short simulated drive round a corner, and set-up mistakes made on it."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from localization_nodes.depth.capture import Capture
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.pipeline.survey import survey_rig
from localization_nodes.recordings.recording import Recording
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

RIG = PIONEER.but(size=(160, 120), rate=3.0)


@cache
def corner_drive(seed=1, rig=RIG, before=18, after=22):
    """The simulation, and its steps from some way before its first corner to some way after."""
    simulation = corridor_loop(seed, rig)
    headings = np.unwrap([pose.euler()[2] for _, pose in simulation.ground_truth()])
    corner = before + int(np.argmax(np.abs(headings[before:] - headings[before]) > 0.6))
    return simulation, [simulation[index] for index in range(corner - before, corner + after)]


def captures_of(steps):
    return [Capture(f.stamp, f.depth, f.camera, wheels=wheels) for f, wheels, _ in steps]


def mount(x=0.12, y=0.013, z=1.21, roll=0.0, pitch=20.0, yaw=0.0):
    angles = map(math.radians, (roll, pitch, yaw))
    return Pose.from_euler((x, y, z), *angles) @ BODY_FROM_OPTICAL


def with_wheels(captures, change):
    """Integrates `change(index, x, y, yaw)` of each of the wheels' steps."""
    pose, changed = Pose.identity(), []
    for index, capture in enumerate(captures):
        step = captures[max(index - 1, 0)].wheels.pose.inverse() @ capture.wheels.pose
        x, y, yaw = change(index, *step.translation[:2], step.euler()[2])
        pose = pose @ Pose.from_euler((x, y, 0), 0, 0, yaw)
        changed.append(replace(capture, wheels=replace(capture.wheels, pose=pose)))
    return changed


def with_body(captures, rows, columns, depth):
    """Something flat in front of the camera, over these shares of the image's height and width."""
    changed, random = [], np.random.default_rng(0)
    for capture in captures:
        image, (height, width) = capture.depth.copy(), capture.depth.shape
        part = image[
            int(rows[0] * height) : int(rows[1] * height),
            int(columns[0] * width) : int(columns[1] * width),
        ]
        part[:] = (
            depth + np.linspace(0.1, 0, len(part))[:, None] + random.normal(0, 5e-4, part.shape)
        )
        changed.append(replace(capture, depth=image))
    return changed


class InMemory(Recording):
    def __init__(self, captures, stated):
        self._captures, self.mount = captures, stated

    def ground_truth(self):
        return None

    def _read(self):
        yield from self._captures


@dataclass
class Outcome:
    """`errors` and `deviations` are of the position, in metres, frame by frame."""

    errors: np.ndarray
    deviations: np.ndarray
    findings: dict
    results: list


def localize(captures, steps, stated=RIG.mount, live=False):
    """As `localize run` does it, or `live`: without a first look at the start."""
    settings = Settings()
    survey = None if live else survey_rig(InMemory(captures, stated), settings)
    chain = StageChain(settings, stated, survey=survey)
    results = [chain.process(capture) for capture in captures]
    poses, back = [each.estimate.pose for each in results], steps[0].truth.inverse()
    errors = [
        (p.mean.inverse() @ back @ s.truth).distance for p, s in zip(poses, steps, strict=True)
    ]
    return Outcome(
        np.array(errors),
        np.sqrt([np.trace(pose.covariance[:3, :3]) for pose in poses]),
        {finding.subject: finding.detail for each in results for finding in each.findings},
        results,
    )
