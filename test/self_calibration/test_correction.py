from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.depth.capture import Capture
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.pipeline.chain import FrontEnd
from localization_nodes.registration.icp.solver import refine
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.self_calibration import parameters as index
from localization_nodes.self_calibration.correction import (
    corrected,
    distortion_image,
    sensitivities,
)
from localization_nodes.self_calibration.plane_observations import observe_planes
from localization_nodes.self_calibration.residuals import ResidualBlock, robust_normal_equations
from localization_nodes.self_calibration.view_pairs import compare_views
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.flaws import NO_FLAWS, RigFlaws
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

RIG = PIONEER.but(size=(320, 240), rate=2.0, noisy=False)
TURNING = 82  # A frame in the first corner.


def view_of(simulation, frame):
    image, wheels, _ = simulation[frame]
    capture = Capture(image.stamp, image.depth, image.camera, image.colour, image.stamp)
    view = View.of(*FrontEnd(Settings()).process(capture, {}))
    return replace(view, velocity=simulation.mount.inverse().adjoint() @ wheels.velocity)


def unit(parameter, value):
    return value * np.eye(index.VIEW_SIZE)[parameter]


def test_sensitivities_match_finite_differences():
    view = view_of(corridor_loop(0, RIG.but(colour=True)), TURNING)
    view = replace(view, features=view.features[view.features.has_depth])
    points = view.features.points
    directions = np.random.default_rng(0).normal(size=points.shape)
    analytic = sensitivities(view, points, directions, np.ones(len(points)))
    for parameter in range(index.VIEW_SIZE):
        ahead, back = (corrected(view, unit(parameter, h)).features.points for h in (1e-3, -1e-3))
        numerical = ((ahead - back) * directions).sum(axis=1) / 2e-3
        assert numerical == pytest.approx(analytic[:, parameter], abs=2e-3, rel=2e-3)
        assert np.abs(numerical).max() > 0.1


@pytest.mark.parametrize(
    ("flaws", "correction"),
    [
        (RigFlaws(inverse_depth_offset=0.013), unit(index.OFFSET, 0.013)),
        (RigFlaws(readout=0.05), unit(index.READOUT, 0.05)),
        (RigFlaws(focal_errors=(0.05, 0.0)), unit(index.FOCAL_X, np.log(1.05))),
        (RigFlaws(centre_errors=(0.0, 0.01)), unit(index.CENTRE_Y, 0.01)),
    ],
)
def test_a_corrected_view_has_its_points_on_the_true_planes(flaws, correction):
    true, flawed = (view_of(corridor_loop(0, RIG.but(flaws=f)), TURNING) for f in (NO_FLAWS, flaws))

    def errors(view):
        points = view.surface[view.labels.ravel() > 0, :3]
        gaps = np.abs(points @ true.segments.normals.T + true.segments.distances).min(axis=1)
        tilts = np.linalg.norm(view.segments.normals[:2, None] - true.segments.normals, axis=2)
        return np.array([np.quantile(gaps, 0.9), tilts.min(axis=1).max()])

    assert errors(flawed)[0] > 0.004
    assert (errors(corrected(flawed, correction)) < 0.35 * errors(flawed)).all()


def test_a_correction_can_be_undone():
    view = view_of(corridor_loop(0, RIG), TURNING)
    deviations = np.sqrt(np.diag(index.prior_covariance()))
    there = corrected(view, deviations * np.random.default_rng(0).normal(size=index.SIZE))
    back = corrected(there, np.zeros(index.VIEW_SIZE))
    assert np.abs(back.depth - view.depth).mean() < 0.05 * np.abs(there.depth - view.depth).mean()
    assert back.intrinsics == pytest.approx(view.intrinsics)


def test_flatness_alone_shows_how_the_depth_is_bent():
    flaws = RigFlaws.random(2, kinds=["distortion"])
    simulation = corridor_loop(0, RIG.but(flaws=flaws))
    blocks = [p.flatness for k in range(0, 160, 8) for p in observe_planes(view_of(simulation, k))]
    prior = index.prior_covariance()[: index.VIEW_SIZE, : index.VIEW_SIZE]
    hessian, gradient = robust_normal_equations(blocks, np.zeros(index.VIEW_SIZE), prior)
    learnt = distortion_image(
        -np.linalg.solve(hessian + np.linalg.inv(prior), gradient), 2, (40, 30)
    )
    gain, offset = flaws.inverse_depth_errors(RIG.camera.resized(40, 30))
    true = ((gain - 1) / 2 + offset).ravel()
    # What is linear over the image leaves planes flat.
    linear = np.column_stack((np.ones(1200), *np.indices((30, 40)).reshape(2, -1)))
    bent, left = (np.linalg.lstsq(linear, f, rcond=None)[1] for f in (true, true - learnt.ravel()))
    assert left < 0.3**2 * bent


def test_a_block_that_fits_no_model_does_not_pull():
    random = np.random.default_rng(0)
    jacobian = random.normal(size=(50, 2))
    good = ResidualBlock(random.normal(size=50) - jacobian @ (1.0, 2.0), jacobian)
    bad = ResidualBlock(20 * random.normal(size=50) + jacobian @ (9.0, 9.0), jacobian)
    hessian, gradient = robust_normal_equations([good, good, bad], np.zeros(2), 100 * np.eye(2))
    assert -np.linalg.solve(hessian, gradient) == pytest.approx((1.0, 2.0), abs=0.4)


def test_the_pose_moves_with_the_calibration_as_icp_does():
    simulation = corridor_loop(0, RIG.but(noisy=True))
    model, scene = (view_of(simulation, k) for k in (70, 71))
    start = (simulation[70].truth @ RIG.mount).inverse() @ simulation[71].truth @ RIG.mount

    def icp(correction):
        models = [PlacedView(corrected(model, correction), Pose.identity())]
        pose, prior = start, UncertainPose.isotropic(start, 1.0, 1.0)
        for _ in range(3):
            pose = refine(corrected(scene, correction), models, pose, prior).pose.mean
        return pose

    change = unit(index.OFFSET, 0.003)
    moved = icp(-change).local(icp(change)) / 2
    predicted = compare_views(scene, model, start).pose_jacobian @ change
    assert np.linalg.norm(predicted - moved) < 0.3 * np.linalg.norm(moved)
