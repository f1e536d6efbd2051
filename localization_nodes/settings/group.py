"""The base of every group of settings."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict


def _six_or_none(numbers: tuple[float, ...]) -> tuple[float, ...]:
    if len(numbers) not in (0, 6):
        raise ValueError("expected a list of 6 numbers: metres, then radians")
    return numbers


PoseNumbers = Annotated[tuple[float, ...], AfterValidator(_six_or_none)]


class Group(BaseModel):
    """Immutable, and strict about names. The docstring under a field is its description."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )
