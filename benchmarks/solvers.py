"""Why PnP has its own RANSAC, and ICP its own loop: `python -m benchmarks.solvers`.

Each is measured against the shared one in `robust`, on simulated data.
"""

import time
from itertools import pairwise

import numpy as np

from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.p3p import p3p
from localization_nodes.markers.pnp import with_ransac_and_lm
from localization_nodes.registration.icp.correspondences import (
    DIRECTION,
    RESIDUAL,
    SCENE_POINT,
    WEIGHT,
)
from localization_nodes.registration.icp.solver import COARSE_LEVELS, gauss_newton
from localization_nodes.registration.icp.weighting import find_correspondences
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.robust.estimate import estimate
from localization_nodes.robust.least_squares import refit
from localization_nodes.robust.model import Fit, Model
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.simulator.bench import bench_pose, bench_target
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import ground_lap
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

_LEVEL = COARSE_LEVELS[1]
_CAMERA = Camera(640, 480, 500.0, 500.0, 320.0, 240.0)
_NOISE = 0.2  # Pixels.
_TRIALS = 300


class PnpModel(Model):
    """A target's pose for the shared estimators. `data` holds the indices of the corners."""

    name = "pnp"
    sample_size, freedom, dimension, outlier_dimension = 3, 6, 2, 2
    resolution, outlier_range = 0.01, 200.0

    def __init__(self, seen):
        self._seen, self.data, self.positions = seen, np.arange(len(seen)), seen.rays[:, :2]

    def solve(self, samples):
        return p3p(self._seen.points, self._seen.rays, samples)[0].reshape(-1, 16)

    def squared(self, candidates, data):
        return self._seen.take(data).squared(candidates.reshape(-1, 4, 4))

    def linearize(self, parameters):
        return self._seen.linearize(_pose(parameters))

    def retract(self, parameters, step):
        return _pose(parameters).retract(step).matrix().ravel()

    def describe(self, fit):
        return {}


def _pose(parameters):
    return Pose.from_matrix(parameters.reshape(4, 4))


def _observed(points, pose, random):
    pixels = random.normal(_CAMERA.project(pose.apply(points)), _NOISE)
    return TargetObservations.of(points, pixels, _CAMERA)


def ransac_table():
    """The share of views that get a pose, and the time, for targets of few and many corners."""
    target, random = bench_target(), np.random.default_rng(0)
    for corners in (4, 8, 32):
        found, seconds = np.zeros(2), np.zeros((_TRIALS, 2))
        for trial in range(_TRIALS):
            pose = bench_pose(target, random.uniform(10, 70), random.uniform(1.0, 2.0))
            seen = _observed(target.points[:corners], pose, random)
            start = time.process_time()
            found[0] += with_ransac_and_lm(seen) is not None
            middle = time.process_time()
            found[1] += isinstance(estimate(PnpModel(seen)), Fit)
            seconds[trial] = middle - start, time.process_time() - middle
        own, shared = np.median(seconds, axis=0)
        print(
            f"RANSAC, {corners} corners: a pose for {found[0] / _TRIALS:.0%} with its own, "
            f"{found[1] / _TRIALS:.0%} with the shared one in {shared / own:.1f} times the time"
        )


class IcpModel(Model):
    """Point-to-plane ICP for the shared loop, which has no prior and no test of degeneracy."""

    def __init__(self, scene, model):
        self._scene, self._model = scene, model

    def linearize(self, parameters):
        found = find_correspondences(self._scene, [self._model], (), _pose(parameters), _LEVEL)
        rows = found[0].constraints
        points, normals = rows[:, SCENE_POINT:][:, :3], rows[:, DIRECTION:][:, :3]
        roots = np.sqrt(rows[:, WEIGHT, None])
        jacobian = roots * np.hstack((normals, np.cross(points, normals)))
        return roots * rows[:, RESIDUAL, None], jacobian[:, None].copy()

    retract = PnpModel.retract
    solve = squared = describe = None


def degeneracy_table():
    """Steps over open ground, which fixes three directions, from a prediction 1 cm off."""
    rig, errors = PIONEER.but(size=(320, 240), rate=2.0), []
    simulation = ground_lap(0, rig, Pace(duration=15))
    segmentation, random = PlaneSegmentation(PlaneSettings()), np.random.default_rng(0)
    views = [
        (View.of(frame, segmentation.process(frame)), truth @ rig.mount)
        for frame, _, truth in simulation
    ]
    for (before, start), (view, truth) in pairwise(views):
        model, guess = PlacedView(before, start), truth.retract(random.normal(0, 0.005, 6))
        prior = UncertainPose.isotropic(guess, 0.005, 0.005)
        own = gauss_newton(view, [model], guess, prior, [_LEVEL])
        weights = np.ones(2 * _LEVEL.samples)
        shared = refit(IcpModel(view, model), guess.matrix().ravel(), weights, _LEVEL.iterations)
        errors.append([(truth.inverse() @ pose).distance for pose in (own, _pose(shared))])
    own, shared = 100 * np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"ICP on open ground: {own:.1f} cm a step with its own loop, {shared:.1f} cm if shared")


if __name__ == "__main__":
    ransac_table()
    degeneracy_table()
