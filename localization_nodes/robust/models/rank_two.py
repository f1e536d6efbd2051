"""Steps among the 3x3 matrices of rank two, given as nine entries."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import (
    Triple,
    cross,
    dot,
    load,
    rotate,
    rotate_back,
    store,
    unit,
)


@compiled
def _longest_row(matrix: Array) -> Triple:
    longest = load(matrix, 0, 0)
    for row in range(1, 3):
        other = load(matrix, row, 0)
        longest = other if dot(other, other) > dot(longest, longest) else longest
    return unit(longest)


@compiled
def _null_vectors(matrix: Array) -> tuple[Triple, Triple]:
    """The left and right singular vectors of the least value: they dominate the cofactors."""
    cofactors = np.empty((3, 3))
    for row in range(3):
        others = load(matrix, (row + 1) % 3, 0), load(matrix, (row + 2) % 3, 0)
        store(cofactors, row, 0, cross(others[0], others[1]))
    left = unit(rotate(cofactors, _longest_row(cofactors)))
    return left, unit(rotate_back(cofactors, left))


@compiled
def tangents(entries: Array) -> Array:
    """Seven directions (7, 9) that keep the rank; the matrix's size takes up the eighth."""
    matrix = entries.reshape(3, 3)
    left, right = _null_vectors(matrix)
    main_right = _longest_row(matrix)
    main_left = unit(rotate(matrix, main_right))
    lefts = (main_left, cross(left, main_left), left)
    rights = (main_right, cross(right, main_right), right)
    directions = np.empty((7, 9))
    for k in range(1, 8):
        for entry in range(9):
            directions[k - 1, entry] = lefts[k // 3][entry // 3] * rights[k % 3][entry % 3]
    return directions


@compiled
def projected(entries: Array) -> Array:
    """The nearby matrix of rank two and size one."""
    matrix = entries.reshape(3, 3)
    right = _null_vectors(matrix)[1]
    excess, result, size = rotate(matrix, right), np.empty(9), 0.0
    for entry in range(9):
        result[entry] = entries[entry] - excess[entry // 3] * right[entry % 3]
        size += result[entry] ** 2
    for entry in range(9):
        result[entry] /= math.sqrt(size)
    return result
