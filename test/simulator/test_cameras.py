import numpy as np
import pytest

from localization_nodes.geometry.pose import Pose
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Drive, Pace
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.rig import PIONEER, PIONEER_KINECT_2, Rig, tilted_mount
from localization_nodes.simulator.routes import closed_route
from localization_nodes.simulator.scenarios import building_drive, corridor_loop
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.simulator.solids import Material, Mesh, Solid, block

GREY = Material(0.5, 0.5, 0.5)


def world_of(solids, rig):
    random = np.random.default_rng(0)
    route = closed_route([np.array([[0.0, 0], [1, 0], [1, 1], [0, 0]])])
    drive = Drive.along(route, Pace(), random)
    return Simulation(Mesh.from_solids(solids), Floor(random), drive, rig)


def rays_of(camera, world_from_camera):
    v, u = np.indices((camera.height, camera.width)).reshape(2, -1)
    rays = np.column_stack(((u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, u * 0 + 1))
    return rays @ world_from_camera.rotation.T


def cast_at_box(eye, rays, box):
    """The slab method, on the solid itself and not on its faces."""
    box_from_world = Pose.from_euler(box.centre, 0, 0, box.yaw).inverse()
    eye, rays = box_from_world.apply(eye), rays @ box_from_world.rotation.T
    ends = np.array([(side * np.array(box.size) / 2 - eye) / rays for side in (-1, 1)])
    enter, leave = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
    return np.where((enter > 0) & (enter <= leave), enter, np.inf)


def cast_at_triangles(eye, ray, triangles):
    """Moeller and Trumbore's method."""
    start = eye - triangles[:, 0]
    first, second = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    p, q = np.cross(ray, second), np.cross(start, first)
    with np.errstate(all="ignore"):
        a, b, t = np.array([(start * p).sum(1), q @ ray, (second * q).sum(1)]) / (first * p).sum(1)
        return t[(a >= 0) & (b >= 0) & (a + b <= 1) & (t > 0)].min(initial=np.inf)


def in_range(depth, sensor):
    return np.where((depth >= sensor.min_range) & (depth <= sensor.max_range), depth, 0.0)


@pytest.mark.parametrize("seed", range(3))
def test_depth_of_boxes_matches_ray_casting(seed):
    random = np.random.default_rng(seed)
    boxes = [block((-9, 9), (-9, 9), (-1, -0.5), GREY)] + [
        Solid("box", (5 * np.cos(a), 3 * np.sin(a), z), random.uniform(0.3, 2, 3), GREY, yaw)
        for a, z, yaw in random.uniform(0, (6.3, 1.5, 3), (25, 3))
    ]
    rig = PIONEER.but(size=(160, 120), noisy=False)
    base = Pose.from_vector(random.normal(0, 0.2, 6))
    pose = base @ rig.mount
    rays = rays_of(rig.camera, pose)
    cast = np.min([cast_at_box(pose.translation, rays, box) for box in boxes], axis=0)
    depth = world_of(boxes, rig).render(base).depth.ravel()
    assert np.mean(depth > 0) > 0.3
    assert np.mean(np.abs(depth - in_range(cast, rig.sensor)) < 1e-4) > 0.999


def test_depth_in_a_building_matches_ray_casting():
    rig = PIONEER.but(size=(12, 9), rate=0.05, noisy=False)
    simulation = building_drive(Building.generate(2, 30, 1), rig=rig)
    corners = simulation.mesh.corners
    triangles = np.vstack((corners[:, :3], corners[:, [0, 2, 3]]))
    for frame, _, truth in simulation:
        pose = truth @ rig.mount
        rays = rays_of(rig.camera, pose)[::3]
        cast = np.array([cast_at_triangles(pose.translation, ray, triangles) for ray in rays])
        np.testing.assert_allclose(frame.depth.ravel()[::3], in_range(cast, rig.sensor), atol=1e-4)


@pytest.mark.parametrize("rig", [PIONEER, PIONEER_KINECT_2], ids=["kinect1", "kinect2"])
@pytest.mark.parametrize("distance", [1.0, 2.5, 5.0])
def test_noise_is_unbiased_and_as_large_as_the_sensor_model_says(rig, distance):
    rig = Rig(rig.camera, rig.sensor, tilted_mount(0, 0, 0, 0))
    wall = [block((distance, distance + 1), (-9, 9), (-9, 9), GREY)]
    pose = Pose.from_euler((0, 0, 0), 0, 0, 0.1)
    noisy, exact = (world_of(wall, rig.but(noisy=n)).render(pose).depth for n in (True, False))
    assert np.mean(noisy > 0) > 0.99
    errors = ((noisy - exact) / rig.sensor.deviation(exact))[noisy > 0]
    assert abs(errors.mean()) < 0.1
    assert 0.7 < errors.std() < 1.15


def test_structured_light_comes_in_steps_of_disparity_and_casts_a_shadow_to_the_left():
    rig = Rig(PIONEER.camera, PIONEER.sensor, tilted_mount(0, 0, 0, 0))
    solids = [block((3, 4), (-9, 9), (-9, 9), GREY), block((1, 1.1), (-0.2, 0.2), (-9, 9), GREY)]
    depth = world_of(solids, rig).render(Pose.identity()).depth
    steps = np.diff(np.unique(depth[depth > 2]))
    assert steps == pytest.approx(2.85e-3 * 3**2, rel=0.1)
    missing = (depth == 0).mean(axis=0)
    assert missing[:320].sum() == pytest.approx(525 * 0.075 * (1 / 1 - 1 / 3), abs=2)
    assert missing[320:].sum() < 1


def test_texture_stays_on_the_surfaces_as_the_robot_moves():
    rig = PIONEER.but(size=(320, 240), rate=2, colour=True, noisy=False)
    simulation = corridor_loop(0, rig)
    (first, _, here), (second, _, there) = simulation[10], simulation[11]
    pose, seen = here @ rig.mount, first.depth.ravel() > 0
    points = (pose.translation + rays_of(rig.camera, pose) * first.depth.reshape(-1, 1))[seen]
    u, v = np.rint(rig.camera.project((there @ rig.mount).inverse().apply(points))).astype(int).T
    inside = (u >= 0) & (u < 320) & (v >= 0) & (v < 240)
    before, after = first.colour[..., 1].astype(float), second.colour[..., 1]
    followed = np.abs(before.ravel()[seen][inside] - after[v[inside], u[inside]]).mean()
    assert followed < 0.4 * np.abs(before - after).mean()
