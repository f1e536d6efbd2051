"""Essential matrices through five matches, by the action matrix of Stewenius, Engels and Nister."""

import numpy as np

from localization_nodes.arrays import Array

# The powers of (x, y, z) in each monomial of a cubic: the ten to eliminate, then the ten that stay.
_POWERS = np.array(
    [
        [int(digit) for digit in monomial]
        for group in (
            "300 210 201 120 111 102 030 021 012 003",
            "200 110 101 020 011 002 100 010 001 000",
        )
        for monomial in group.split()
    ]
)
# A cubic is fixed by its values on this lattice, which spares expanding the constraints by hand.
_LATTICE = np.column_stack((_POWERS - 0.75, np.ones(20)))
_COEFFICIENTS_FROM_VALUES = np.linalg.inv(np.prod(_LATTICE[:, None, :3] ** _POWERS, axis=2))
# A motion along an axis gives null vectors with exact zeros; mixing them keeps the last one in use.
_MIXING = np.linalg.qr(np.sin(np.arange(1.0, 17.0) ** 2).reshape(4, 4))[0]


def five_point(first: Array, second: Array) -> tuple[Array, Array]:
    """Matrices (m, 3, 3) from samples of rays (k, 5, 3), and the sample that each came from."""
    conditions = (second[..., None] * first[..., None, :]).reshape(-1, 5, 9)
    orthogonal, triangle = np.linalg.qr(conditions.transpose(0, 2, 1), mode="complete")
    bases = _MIXING @ orthogonal[..., 5:].transpose(0, 2, 1)

    trial = (_LATTICE @ bases).reshape(-1, 20, 3, 3)
    gram = trial @ trial.swapaxes(2, 3)
    traces = np.trace(gram, axis1=2, axis2=3)[..., None, None]
    values = np.empty((len(bases), 20, 10))
    values[..., :9] = (2 * gram @ trial - traces * trial).reshape(-1, 20, 9)
    values[..., 9] = np.sum(np.cross(trial[..., 0, :], trial[..., 1, :]) * trial[..., 2, :], axis=2)
    cubics = (_COEFFICIENTS_FROM_VALUES @ values).transpose(0, 2, 1)

    independent = np.abs(np.diagonal(triangle, axis1=1, axis2=2)).min(axis=1) > 1e-9
    usable = np.flatnonzero(independent & (np.abs(np.linalg.det(cubics[..., :10])) > 1e-100))
    action = np.zeros((len(usable), 10, 10))
    action[:, :6] = -np.linalg.solve(cubics[usable, :, :10], cubics[usable, :, 10:])[:, :6]
    action[:, [6, 7, 8, 9], [0, 1, 2, 6]] = 1.0
    roots, vectors = np.linalg.eig(action)
    sample, root = np.nonzero(roots.imag == 0)
    matrices = (vectors[sample, 6:, root].real[:, None] @ bases[usable[sample]])[:, 0]
    sizes = np.linalg.norm(matrices, axis=1, keepdims=True)
    return (matrices / np.maximum(sizes, 1e-300)).reshape(-1, 3, 3), usable[sample]
