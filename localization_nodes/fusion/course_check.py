"""Tells a wrong heading from multipath: only the first turns the path and keeps its shape."""

from __future__ import annotations

import cmath
from typing import NamedTuple

_KEPT = 0.85  # Of the earlier legs' weight, at each new one.
_LEAST_LEGS, _LEAST_ANGLE = 4, 0.5


class CourseCheck(NamedTuple):
    """Compares legs of the path as fixes and as odometry draw it. East is real, north imaginary."""

    by_fixes: complex = 0j
    by_odometry: complex = 0j
    product: complex = 0j
    squares: float = 0.0
    legs: int = 0

    def after(self, by_fixes: complex, by_odometry: complex, leg: float) -> CourseCheck:
        """With one more step. `leg` is a length in metres that the fixes' jitter cannot bend."""
        by_fixes, by_odometry = self.by_fixes + by_fixes, self.by_odometry + by_odometry
        if abs(by_odometry) < leg:
            return CourseCheck(by_fixes, by_odometry, self.product, self.squares, self.legs)
        ratio = by_fixes / by_odometry
        if not 0.5 < abs(ratio) < 2.0 or abs(cmath.phase(ratio)) < _LEAST_ANGLE / 2:
            return CourseCheck()
        product, squares = _KEPT * self.product + ratio, _KEPT * self.squares + 1 + abs(ratio) ** 2
        return CourseCheck(0j, 0j, product, squares, self.legs + 1)

    @property
    def is_turned(self) -> bool:
        """Whether turning the odometry's path would explain most of the disagreement."""
        if self.legs < _LEAST_LEGS or abs(cmath.phase(self.product)) < _LEAST_ANGLE:
            return False
        return self.squares - 2 * abs(self.product) < 0.2 * (self.squares - 2 * self.product.real)
