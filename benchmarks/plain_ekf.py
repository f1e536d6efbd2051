"""The peer of the fusion benchmark: the five-state EKF that a user would write in an afternoon."""

import math

import numpy as np

from localization_nodes.fusion.measurements import Fix, Gyro, Wheels, order


def plain_ekf(readings, datum):
    """Rows of time, east and north at each fix. The state is x, y, yaw, speed and turn rate."""
    readings = sorted((r for r in readings if isinstance(r, Fix | Gyro | Wheels)), key=order)
    fixes = [each for each in readings if isinstance(each, Fix)]
    places = np.column_stack(
        datum.to_local(*np.array([(f.latitude, f.longitude) for f in fixes]).T)
    )
    away = places[np.argmax(np.hypot(*(places - places[0]).T) > 5.0)] - places[0]
    state = np.array([*places[0], math.atan2(away[1], away[0]), 0.0, 0.0])
    covariance, now, rows = np.diag([100.0, 100.0, 1.0, 100.0, 1.0]), fixes[0].stamp, []
    has_gyro = any(isinstance(each, Gyro) for each in readings)

    def update(index, value, variance):
        gain = covariance[:, index] / (covariance[index, index] + variance)
        state[:] += gain * (value - state[index])
        covariance[:] -= np.outer(gain, covariance[index])

    for reading in (each for each in readings if each.stamp >= fixes[0].stamp):
        seconds, now, speed = reading.stamp - now, reading.stamp, state[3]
        cos, sin, slope = math.cos(state[2]), math.sin(state[2]), np.eye(5)
        slope[:2, 2:4] = seconds * np.array([[-speed * sin, cos], [speed * cos, sin]])
        slope[2, 4] = seconds
        state[:3] += seconds * np.array([speed * cos, speed * sin, state[4]])
        covariance[:] = slope @ covariance @ slope.T + seconds * np.diag([0.1, 0.1, 1e-3, 1, 0.1])
        if isinstance(reading, Fix):
            for axis in range(2):
                update(axis, places[len(rows), axis], (reading.sigma or (3.0, 3.0))[axis] ** 2)
            rows.append((now, *state[:2]))
            continue
        if isinstance(reading, Wheels):
            update(3, reading.speed, 0.1**2)
        if reading.yaw_rate is not None and isinstance(reading, Gyro) == has_gyro:
            update(4, reading.yaw_rate, 0.02**2)
    return np.array(rows)
