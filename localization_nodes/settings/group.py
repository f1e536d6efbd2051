"""The base of every group of settings."""

from typing import Annotated, Any, Literal, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator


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

    @model_validator(mode="before")
    @classmethod
    def _in_any_case(cls, values: Any) -> Any:
        """Names and keywords; other text, such as a topic, keeps its case."""
        if not isinstance(values, dict):
            return values
        lowered = {str(name).lower(): value for name, value in values.items()}
        if len(lowered) < len(values):
            raise ValueError("a name is given twice")
        for name, field in cls.model_fields.items():
            if get_origin(field.annotation) is Literal and isinstance(lowered.get(name), str):
                lowered[name] = lowered[name].lower()
        return lowered
