"""One pair of segments as a measurement of the pose: its residual, both gates, and the update.

`pose` is the 4x4 matrix model_from_scene. `scene` and `model` are from `segment_table`, and
`i` and `j` the pair's rows in them. Everything is worked out in the scene's frame.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.geometry.triples import (
    Triple,
    cross,
    dot,
    load,
    minus,
    rotate_back,
    scaled,
    store,
    transform_back,
)
from localization_nodes.registration.icp.step import retract
from localization_nodes.registration.surface.segment_table import (
    CENTROID,
    DISTURBANCE,
    LONG_AXIS,
    NORMAL,
    SHORT_AXIS,
    SPREAD,
)

GATE_CHI2 = 11.34  # 3 degrees of freedom, 99%.
_EKF_ITERATIONS = 3


@compiled
def workspace() -> tuple[Array, Array]:
    """Space for a 3x6 Jacobian and a 3x3 covariance, so that gate checks allocate nothing."""
    return np.zeros((3, 6)), np.zeros((3, 3))


@compiled
def add_outer_product(covariance: Array, direction: Triple, variance: float) -> None:
    for row in range(3):
        for column in range(3):
            covariance[row, column] += variance * direction[row] * direction[column]


@compiled
def propagate_pose_covariance(covariance: Array, jacobian: Array, pose_covariance: Array) -> None:
    for row in range(3):
        for inner in range(6):
            total = 0.0
            for k in range(6):
                total += jacobian[row, k] * pose_covariance[k, inner]
            for column in range(3):
                covariance[row, column] += total * jacobian[column, inner]


@compiled
def solve(matrix: Array, vector: Triple) -> Triple:
    """Cramer's rule for a symmetric 3x3 matrix."""
    a, b, c = load(matrix, 0, 0), load(matrix, 1, 0), load(matrix, 2, 0)
    volumes = dot(vector, cross(b, c)), dot(vector, cross(c, a)), dot(vector, cross(a, b))
    return scaled(volumes, 1.0 / dot(a, cross(b, c)))


@compiled
def linearize(
    scene: Array, i: int, model: Array, j: int, pose: Array, jacobian: Array, noise: Array
) -> Triple:
    """The two tilts and the offset between the planes; fills in their Jacobian and noise."""
    normal = load(scene, i, NORMAL)
    long_axis = rotate_back(pose, load(model, j, LONG_AXIS))
    short_axis = rotate_back(pose, load(model, j, SHORT_AXIS))
    centroid = transform_back(pose, load(model, j, CENTROID))
    offset = minus(load(scene, i, CENTROID), centroid)
    jacobian.fill(0.0)
    store(jacobian, 0, 3, cross(normal, long_axis))
    store(jacobian, 1, 3, cross(normal, short_axis))
    store(jacobian, 2, 0, normal)
    store(jacobian, 2, 3, cross(centroid, normal))
    noise.fill(0.0)
    for k in range(2):
        axis = load(scene, i, LONG_AXIS + 3 * k)
        effect = dot(long_axis, axis), dot(short_axis, axis), dot(offset, axis)
        add_outer_product(noise, effect, scene[i, DISTURBANCE + k])
    noise[2, 2] += scene[i, DISTURBANCE + 2]
    for k in range(3):
        noise[k, k] += model[j, DISTURBANCE + k]
    return dot(long_axis, normal), dot(short_axis, normal), dot(offset, normal)


@compiled
def coplanarity_chi2(
    scene: Array,
    i: int,
    model: Array,
    j: int,
    pose: Array,
    covariance: Array,
    work: tuple[Array, Array],
) -> float:
    """The squared Mahalanobis distance between the planes. Leaves its covariance in `work`."""
    if dot(load(scene, i, NORMAL), rotate_back(pose, load(model, j, NORMAL))) <= 0.0:
        return math.inf
    jacobian, innovation_covariance = work
    residual = linearize(scene, i, model, j, pose, jacobian, innovation_covariance)
    propagate_pose_covariance(innovation_covariance, jacobian, covariance)
    return dot(residual, solve(innovation_covariance, residual))


@compiled
def centroid_gap(
    scene: Array, i: int, model: Array, j: int, pose: Array, innovation_covariance: Array
) -> Triple:
    """From the model's centroid to the scene's; fills in the spread of both segments' points."""
    innovation_covariance.fill(0.0)
    for k in range(3):
        variance = SPREAD + k if k < 2 else DISTURBANCE + 2
        add_outer_product(
            innovation_covariance, load(scene, i, LONG_AXIS + 3 * k), scene[i, variance]
        )
        axis = rotate_back(pose, load(model, j, LONG_AXIS + 3 * k))
        add_outer_product(innovation_covariance, axis, model[j, variance])
    return minus(load(scene, i, CENTROID), transform_back(pose, load(model, j, CENTROID)))


@compiled
def overlap_chi2(
    scene: Array,
    i: int,
    model: Array,
    j: int,
    pose: Array,
    covariance: Array,
    work: tuple[Array, Array],
) -> float:
    """The squared Mahalanobis distance between the centroids: small if the segments overlap."""
    jacobian, innovation_covariance = work
    gap = centroid_gap(scene, i, model, j, pose, innovation_covariance)
    centroid = load(scene, i, CENTROID)
    for k in range(3):
        axis = 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)
        store(jacobian, k, 0, axis)
        store(jacobian, k, 3, cross(centroid, axis))
    propagate_pose_covariance(innovation_covariance, jacobian, covariance)
    return dot(gap, solve(innovation_covariance, gap))


@inlined
def gated_chi2(
    scene: Array,
    i: int,
    model: Array,
    j: int,
    pose: Array,
    covariance: Array,
    work: tuple[Array, Array],
) -> float:
    """The coplanarity distance of a pair that passes both gates, and infinity otherwise."""
    # Most pairs already fail on their angle, under a generous bound on its variance.
    cosine = dot(load(scene, i, NORMAL), rotate_back(pose, load(model, j, NORMAL)))
    bound = covariance[3, 3] + covariance[4, 4] + covariance[5, 5]
    bound += max(scene[i, DISTURBANCE], scene[i, DISTURBANCE + 1])
    bound += max(model[j, DISTURBANCE], model[j, DISTURBANCE + 1])
    if cosine <= 0.0 or 1.0 - cosine * cosine > GATE_CHI2 * bound:
        return math.inf
    distance = coplanarity_chi2(scene, i, model, j, pose, covariance, work)
    if (
        distance <= GATE_CHI2
        and overlap_chi2(scene, i, model, j, pose, covariance, work) <= GATE_CHI2
    ):
        return distance
    return math.inf


@compiled
def ekf_update(scene: Array, i: int, model: Array, j: int, pose: Array, covariance: Array) -> None:
    """An iterated EKF update, in place, since a prior of 20° is far from linear."""
    jacobian, innovation_covariance = workspace()
    start, error = pose.copy(), np.zeros(6)
    cross_covariance, gain = np.zeros((6, 3)), np.zeros((6, 3))
    for _ in range(_EKF_ITERATIONS):
        residual = linearize(scene, i, model, j, pose, jacobian, innovation_covariance)
        propagate_pose_covariance(innovation_covariance, jacobian, covariance)
        cross_covariance.fill(0.0)
        for k in range(6):
            column = jacobian[0, k], jacobian[1, k], jacobian[2, k]
            residual = minus(residual, scaled(column, error[k]))
            for row in range(6):
                for axis in range(3):
                    cross_covariance[row, axis] += covariance[row, k] * column[axis]
        for row in range(6):
            store(gain, row, 0, solve(innovation_covariance, load(cross_covariance, row, 0)))
            error[row] = -dot(load(gain, row, 0), residual)
        retract(start, error, pose)
    for row in range(6):
        for k in range(6):
            covariance[row, k] -= dot(load(gain, row, 0), load(cross_covariance, k, 0))
