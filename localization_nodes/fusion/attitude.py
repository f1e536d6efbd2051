"""Attitude as a heading and a tilt (the swing-twist decomposition), on plain tuples.

The rotation is that about the vertical by the heading, times a tilt about a horizontal axis. The
tilt's two numbers are four times its modified Rodrigues parameters: roll and pitch while they are
small. Unlike Euler angles they are singular only upside down.
"""

import math

from localization_nodes.compiled import compiled

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w


@compiled
def quaternion(x: float, y: float, z: float) -> Quaternion:
    """Of a tilt, or of a rotation vector below about a radian."""
    square = (x * x + y * y + z * z) / 16
    factor = 0.5 / (1.0 + square)
    return factor * x, factor * y, factor * z, (1.0 - square) / (1.0 + square)


@compiled
def product(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@compiled
def rotate(q: Quaternion, v: Vector) -> Vector:
    x = 2 * (q[1] * v[2] - q[2] * v[1])
    y = 2 * (q[2] * v[0] - q[0] * v[2])
    z = 2 * (q[0] * v[1] - q[1] * v[0])
    return (
        v[0] + q[3] * x + q[1] * z - q[2] * y,
        v[1] + q[3] * y + q[2] * x - q[0] * z,
        v[2] + q[3] * z + q[0] * y - q[1] * x,
    )


@compiled
def tilt_and_heading(q: Quaternion) -> Vector:
    size = math.sqrt(q[2] * q[2] + q[3] * q[3]) + 1e-300
    cos, sin, factor = q[3] / size, q[2] / size, 4 / (1.0 + size)
    x, y = cos * q[0] + sin * q[1], cos * q[1] - sin * q[0]
    return factor * x, factor * y, 2 * math.atan2(sin, cos)


@compiled
def euler_angles(q: Quaternion) -> Vector:
    x, y, z, w = q
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = math.asin(max(-1.0, min(2 * (w * y - z * x), 1.0)))
    return roll, pitch, math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


@compiled
def yawed(angle: float, v: Vector) -> Vector:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * v[0] - sin * v[1], sin * v[0] + cos * v[1], v[2]


@compiled
def to_world(roll: float, pitch: float, heading: float, v: Vector) -> Vector:
    return yawed(heading, rotate(quaternion(roll, pitch, 0.0), v))


@compiled
def to_body(roll: float, pitch: float, heading: float, v: Vector) -> Vector:
    return rotate(quaternion(-roll, -pitch, 0.0), yawed(-heading, v))
