"""After views that left a turn open, as those of a bare floor do, no wall is matched across it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.self_calibration.joint_filter import JointFilter, LinearConstraint

# A pose less certain than this could match the wrong one of two like planes.
MAX_TILT_DEVIATION = math.radians(5.0)
_MAX_WALL_LEAN = math.radians(10.0)
_SQUARE_TOLERANCE = math.radians(3.0)
_QUARTER = math.pi / 2


def blind_to_open_turn(state: JointFilter, constraint: LinearConstraint) -> LinearConstraint:
    """As in an observability-constrained EKF. Else the noise of the floor's normal would seem to
    fix the turn about it."""
    axis = _open_axis(state)
    if axis is None:
        return constraint
    with_turn, jacobian = state.covariance[:, 3:6] @ axis, constraint.jacobian.copy()
    jacobian[:, 3:6] -= np.outer(jacobian @ with_turn / (with_turn[3:6] @ axis), axis)
    return replace(constraint, jacobian=jacobian)


def align_across_open_turn(state: JointFilter, new: int, older: Sequence[int]) -> None:
    """Turns a `new` wall towards square with those before the turn, by the odds that it is.

    Those odds come from how many of the `older` planes' walls are square with each other.
    """
    axis = _open_axis(state)
    if axis is None:
        return
    # Each plane's axes along the open one, and across it.
    basis = np.linalg.svd((state.pose.rotation @ axis)[None])[2]
    basis[2] = np.cross(basis[0], basis[1])
    up, across, ahead = np.einsum("ij,njk->ink", basis, state.planes[:, :3, :3])
    walls = [k for k in (*older, new) if abs(up[k, 2]) < _MAX_WALL_LEAN]
    if len(walls) < 2 or walls[-1] != new:
        return
    jacobians = state.zero_jacobian(len(walls))
    for row, k in zip(jacobians, walls, strict=True):
        row[state.columns_of(k)] = 0.0, up[k, 1], -up[k, 0]
    headings = np.arctan2(ahead[walls, 2], across[walls, 2])
    angles = (headings[:, None] - headings + _QUARTER / 2) % _QUARTER - _QUARTER / 2
    is_square = np.abs(angles) < _SQUARE_TOLERANCE
    jacobians = jacobians[-1] - jacobians
    variances = ((jacobians @ state.covariance) * jacobians).sum(axis=1)
    is_before = variances > MAX_TILT_DEVIATION**2
    # A wall that is square with another since the turn has had its say through that one.
    if not is_before.any() or (is_square[-1] & ~is_before)[:-1].any():
        return
    votes = is_square[:, is_before].sum(axis=1) * is_before
    main = int(votes.argmax())
    prior = votes[main] / (is_before.sum() + 1)  # Laplace's rule, among the other walls.
    angle, variance = angles[-1, main], variances[main]
    density = math.exp(-0.5 * angle**2 / variance) / math.sqrt(math.tau * variance)
    probability = prior * density / (prior * density + (1.0 - prior) / _QUARTER)
    noise = np.array([[_SQUARE_TOLERANCE**2]])
    state.update(LinearConstraint(np.array([angle]), jacobians[[main]], noise), probability)


def _open_axis(state: JointFilter) -> Array | None:
    """In the optical frame."""
    covariance = state.covariance[3:6, 3:6]
    if covariance.trace() < MAX_TILT_DEVIATION**2:
        return None
    return np.asarray(np.linalg.eigh(covariance)[1][:, -1])
