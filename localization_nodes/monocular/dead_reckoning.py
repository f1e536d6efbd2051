"""A track from the wheels alone."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.trajectory import Trajectory


def dead_reckon(stamps: Array, headings: Array, travelled: Array) -> Trajectory:
    """From the running totals of turn and of travel."""
    turns = np.diff(headings)
    chords = np.diff(travelled) * np.sinc(turns / (2 * np.pi))
    places = np.append(0.0, np.cumsum(chords * np.exp(1j * (headings[:-1] + turns / 2))))
    return level_trajectory(stamps, places.real, places.imag, headings)


def level_trajectory(stamps: Array, x: Array, y: Array, headings: Array) -> Trajectory:
    zeros = np.zeros(len(stamps))
    quaternions = np.column_stack((zeros, zeros, np.sin(headings / 2), np.cos(headings / 2)))
    return Trajectory(stamps, np.column_stack((x, y, zeros)), quaternions)
