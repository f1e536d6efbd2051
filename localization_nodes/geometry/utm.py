"""Universal Transverse Mercator on WGS84, by Krüger's series to the fourth order."""

from __future__ import annotations

import cmath
import math
import re
from dataclasses import dataclass

from localization_nodes.errors import InputError

_FLATTENING = 1 / 298.257223563
_ECCENTRICITY = math.sqrt(_FLATTENING * (2 - _FLATTENING))
_N = _FLATTENING / (2 - _FLATTENING)
_METRES_PER_RADIAN = 0.9996 * 6_378_137.0 / (1 + _N) * (1 + _N**2 / 4 + _N**4 / 64)
_FALSE_EASTING, _FALSE_NORTHING = 5e5, 1e7
_TO_GRID = (
    _N / 2 - 2 * _N**2 / 3 + 5 * _N**3 / 16 + 41 * _N**4 / 180,
    13 * _N**2 / 48 - 3 * _N**3 / 5 + 557 * _N**4 / 1440,
    61 * _N**3 / 240 - 103 * _N**4 / 140,
    49561 * _N**4 / 161280,
)
_FROM_GRID = (
    _N / 2 - 2 * _N**2 / 3 + 37 * _N**3 / 96 - _N**4 / 360,
    _N**2 / 48 + _N**3 / 15 - 437 * _N**4 / 1440,
    17 * _N**3 / 480 - 37 * _N**4 / 840,
    4397 * _N**4 / 161280,
)


@dataclass(frozen=True)
class UtmZone:
    """Its grid goes on without a break beyond the zone's borders and the equator."""

    number: int
    is_north: bool

    @staticmethod
    def containing(latitude: float, longitude: float) -> UtmZone:
        longitude = (longitude + 180) % 360 - 180
        number = int((longitude + 180) // 6) + 1
        if 56 <= latitude < 64 and 3 <= longitude < 6:  # South-west Norway
            number = 32
        elif latitude >= 72 and 0 <= longitude < 42:  # Svalbard
            number = 31 + 2 * int((longitude + 3) // 12)
        return UtmZone(number, latitude >= 0)

    @staticmethod
    def named(name: str) -> UtmZone:
        """From a number and the letter of a latitude band, such as 31U."""
        found = re.match(r"(\d\d?)([C-HJ-NP-X])", name.strip().upper())
        if not found or not 1 <= int(found[1]) <= 60:
            raise InputError(f"'{name}' is no UTM zone; give a number and a band, such as 31U")
        return UtmZone(int(found[1]), found[2] >= "N")

    def to_local(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Easting and northing; NaN beyond 60° from the central meridian, as the series fails."""
        offset = math.remainder(math.radians(longitude - self._meridian), math.tau)
        if abs(offset) > math.pi / 3:
            return math.nan, math.nan
        angle = math.radians(latitude)
        conformal = math.sinh(math.asinh(math.tan(angle)) - _flattening_term(angle))
        across = math.asinh(math.sin(offset) / math.hypot(conformal, math.cos(offset)))
        sphere = complex(math.atan2(conformal, math.cos(offset)), across)
        grid = _METRES_PER_RADIAN * (sphere + _series(_TO_GRID, sphere)) + self._origin
        return grid.imag, grid.real

    def to_geodetic(self, east: float, north: float) -> tuple[float, float]:
        grid = (complex(north, east) - self._origin) / _METRES_PER_RADIAN
        if not abs(grid) < math.pi:
            return math.nan, math.nan
        sphere = grid - _series(_FROM_GRID, grid)
        along, across = sphere.real, math.sinh(sphere.imag)
        isometric = math.asinh(math.sin(along) / math.hypot(across, math.cos(along)))
        angle = 0.0
        for _ in range(7):  # Each pass gains two digits.
            angle = math.atan(math.sinh(isometric + _flattening_term(angle)))
        longitude = self._meridian + math.degrees(math.atan2(across, math.cos(along)))
        return math.degrees(angle), math.remainder(longitude, 360)

    @property
    def _meridian(self) -> float:
        return 6.0 * self.number - 183

    @property
    def _origin(self) -> complex:
        return complex(0.0 if self.is_north else _FALSE_NORTHING, _FALSE_EASTING)


def _flattening_term(latitude: float) -> float:
    """A sphere's isometric latitude less the ellipsoid's."""
    return _ECCENTRICITY * math.atanh(_ECCENTRICITY * math.sin(latitude))


def _series(coefficients: tuple[float, ...], angle: complex) -> complex:
    return sum((c * cmath.sin(2 * k * angle) for k, c in enumerate(coefficients, start=1)), 0j)
