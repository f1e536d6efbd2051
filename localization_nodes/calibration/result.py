"""What every calibration gives."""

import math
from dataclasses import dataclass, field
from typing import Any

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError


class UndeterminedError(InputError):
    """The data cannot fix the answer. The message says what to record instead."""


@dataclass(frozen=True)
class Quantity:
    """`deviation` is one standard deviation; None for a value that was not measured."""

    name: str
    value: float
    deviation: float | None
    unit: str = ""

    @staticmethod
    def angle(name: str, radians: float, deviation: float | None) -> "Quantity":
        spread = None if deviation is None else math.degrees(deviation)
        return Quantity(name, math.degrees(radians), spread, "deg")

    def require(self, limit: float, cure: str) -> None:
        if self.deviation is not None and not self.deviation <= limit:
            raise UndeterminedError(
                f"the data cannot determine the {self.name.replace('_', ' ')}: it is uncertain by "
                f"{f'{self.deviation:.2g} {self.unit}'.strip()}, where {limit:.2g} is the most "
                f"that is of use; {cure}"
            )


@dataclass(frozen=True, eq=False)
class Residuals:
    """The lengths of what a fit leaves unexplained, by `places`, such as times."""

    name: str
    unit: str
    values: Array
    places: Array
    place_name: str = "time (s)"

    @property
    def rms(self) -> float:
        return math.sqrt(self.values @ self.values / len(self.values))


@dataclass(frozen=True, eq=False)
class Calibration:
    """`settings` are the values, by dotted name, that make the suite use the result."""

    quantities: list[Quantity]
    residuals: list[Residuals]
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Quantity:
        return {quantity.name: quantity for quantity in self.quantities}[name]
