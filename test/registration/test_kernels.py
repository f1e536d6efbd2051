"""The compiled loops against plain NumPy."""

import numpy as np
import pytest

from localization_nodes.flags import find_true, flag_buffers
from localization_nodes.geometry.pose import Pose
from localization_nodes.registration.icp.step import take_step
from localization_nodes.registration.surface.edges import edge_elements
from localization_nodes.registration.surface.surfels import NORMAL, POINT, surface_elements
from localization_nodes.registration.surface.temporal import depth_residuals, warp

GRID = 50.0, 45.0, 19.3, 14.1, 41, 30
NOISE = 0.0005, 0.0, 0.001425
PLANE_NORMAL = np.array([0.36, -0.48, -0.8])
MOTION = Pose.from_euler((0.05, -0.02, 0.1), 0.02, 0.1, -0.04)


def rays():
    fx, fy, cx, cy, width, height = GRID
    rows, columns = np.indices((height, width))
    return np.dstack(((columns - cx) / fx, (rows - cy) / fy, np.ones_like(rows)))


def plane_depth(pose):
    """Of the plane 2 m from the origin, as a camera at `pose` sees it."""
    distance = 2.0 + PLANE_NORMAL @ pose.translation
    return (-distance / (rays() @ (PLANE_NORMAL @ pose.rotation))).astype(np.float32)


@pytest.mark.parametrize("count", [0, 5, 8, 61])
def test_true_flags_are_found(count):
    flags, found = flag_buffers(count)
    flags[:count] = np.random.default_rng(count).random(count) < 0.3
    assert found[: find_true(flags, found)].tolist() == np.flatnonzero(flags).tolist()


@pytest.mark.parametrize("prior_offset", [0.001, 0.3])
def test_a_step_solves_the_normal_equations_with_a_robust_prior(prior_offset):
    random = np.random.default_rng(0)
    hessian, information = (300.0 * root @ root.T for root in random.normal(size=(2, 6, 6)))
    gradient, prior = random.normal(size=6), MOTION.retract(prior_offset * random.normal(size=6))
    error = MOTION.local(prior)
    weighted = information * min(1.0, 16.8 / (error @ information @ error))
    step = np.linalg.solve(hessian + weighted, weighted @ error - gradient)

    pose = MOTION.matrix()
    square = take_step(pose, hessian, gradient, prior.matrix(), information)

    np.testing.assert_allclose(pose, MOTION.retract(step).matrix(), atol=1e-12)
    assert square == pytest.approx(step @ step)


def test_fitted_normals_hold_beside_a_hole_and_a_jump():
    depth = plane_depth(Pose.identity())
    depth[10:14, 8:12] = 0.0
    depth[:, 25:] *= 0.4
    no_planes = np.zeros(depth.shape, np.uint16), np.zeros((0, 3))
    surfels = surface_elements(depth, *no_planes, GRID, NOISE).reshape(*depth.shape, -1)

    assert not surfels[depth == 0].any()
    np.testing.assert_allclose(surfels[..., :NORMAL], rays() * depth[..., None], atol=1e-6)
    normals = surfels[1:-1, :, NORMAL : NORMAL + 3][depth[1:-1] > 0]
    np.testing.assert_allclose(normals, np.broadcast_to(PLANE_NORMAL, normals.shape), atol=1e-4)
    assert not surfels[0, 0, NORMAL : NORMAL + 3].any()  # Nine cells are too few.


@pytest.mark.parametrize("degrees", range(0, 360, 45))
@pytest.mark.parametrize("shadow", [0, 3])
def test_an_edge_faces_its_background(degrees, shadow):
    outward = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    rows, columns = np.indices((120, 164))
    beyond = (columns - 81.7) * outward[0] + (rows - 59.7) * outward[1]
    depth = np.select([beyond < 0, beyond < shadow], [1.0, 0.0], 2.0).astype(np.float32)

    edges = edge_elements(depth, 4, (50.0, 50.0, 20.0, 14.5, 41, 30), NOISE)

    assert len(edges) >= 24
    assert (edges[:, POINT + 2] == 1.0).all()
    assert (edges[:, NORMAL : NORMAL + 2] @ outward).min() > 0.99
    assert np.abs(edges[:, POINT : POINT + 2] @ outward).max() < 1.0 / 200  # One pixel.


def test_residuals_and_warped_values_come_from_where_a_cell_projects():
    model, scene = plane_depth(Pose.identity()), plane_depth(MOTION)
    scene[5, 5] = 0.0
    points = MOTION.apply(rays() * scene[..., None])
    u, v = (points[..., :2] / points[..., 2:] * GRID[:2] + GRID[2:4]).transpose(2, 0, 1)
    places = np.arange(model.size, dtype=np.float32).reshape(model.shape)

    warped = warp(places, scene, GRID, MOTION.matrix(), -1.0)
    residuals, is_smooth = depth_residuals(scene, model - np.float32(0.01), GRID, MOTION.matrix())

    is_seen = (scene > 0) & (np.abs(u - 20) < 20.5) & (np.abs(v - 14.5) < 15)
    np.testing.assert_array_equal(warped, np.where(is_seen, np.rint(v) * 41 + np.rint(u), -1.0))
    is_between = (scene > 0) & (np.abs(u - 20) < 20) & (np.abs(v - 14.5) < 14.5)
    np.testing.assert_array_equal(is_smooth, is_between)
    np.testing.assert_allclose(residuals, np.where(is_between, 0.01, np.nan), atol=5e-4)
