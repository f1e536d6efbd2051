"""Settings from nested or dotted names, with errors that suggest the name that was meant."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from localization_nodes.errors import InputError
from localization_nodes.settings.schema import Settings


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested values under dotted names, such as `planes.method`."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{name}."))
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def dotted_values(settings: BaseModel) -> dict[str, Any]:
    return flatten(settings.model_dump(mode="json"))


def parse_settings(values: Mapping[str, Any], source: str = "settings") -> Settings:
    """Validate nested or dotted `values`. Errors name `source`. An empty value is the default."""
    known = dotted_values(Settings())
    nested: dict[str, Any] = {}
    for name, value in flatten(values).items():
        if value is None and any(f"{other}.".startswith(f"{name}.") for other in known):
            continue
        if name not in known:
            raise InputError(
                f"{source}: there is no setting '{name}'; "
                f"the nearest is '{nearest_name(name, list(known))}'"
            )
        *groups, leaf = name.split(".")
        level = nested
        for group in groups:
            level = level.setdefault(group, {})
        level[leaf] = value
    try:
        return Settings.model_validate(nested)
    except ValidationError as error:
        raise refusal(error, source) from None


def refusal(error: ValidationError, source: str) -> InputError:
    problem = error.errors()[0]
    name = ".".join(map(str, problem["loc"]))
    return InputError(f"{source}: '{name}' cannot be {problem['input']!r}: {problem['msg']}")


def nearest_name(name: str, known: list[str]) -> str:
    """The known dotted name most like `name`, which may lack its group."""

    def likeness(candidate: str) -> float:
        forms = (candidate, candidate.rpartition(".")[2])
        if name.rpartition(".")[2] == forms[1]:  # The right name in the wrong group.
            return 1 + difflib.SequenceMatcher(None, name, candidate).ratio()
        return max(difflib.SequenceMatcher(None, name, form).ratio() for form in forms)

    return max(known, key=likeness, default="")
