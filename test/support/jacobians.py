import numpy as np


def numerical_jacobian(function, size, step=1e-6):
    """Central differences of `function(delta)` at zero."""
    return np.column_stack(
        [(function(delta) - function(-delta)) / (2 * step) for delta in step * np.eye(size)]
    )
