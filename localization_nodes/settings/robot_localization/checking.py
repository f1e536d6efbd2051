"""Sorts a node's parameters into those that are obeyed and those that are not."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from localization_nodes.errors import InputError
from localization_nodes.settings.group import Group
from localization_nodes.settings.parsing import nearest_name

Parameters = TypeVar("Parameters", bound=Group)
Notes = dict[str, str]
"""For each parameter that is not obeyed as written, what happens instead."""


class Unused(NamedTuple):
    reason: str
    obeyed: object = None
    """The value that asks for what is done anyway."""


NO_WAITING = Unused("not used, since a lookup in TF never waits here", 0)


def checked(
    kind: type[Parameters],
    values: Mapping[str, Any],
    unused: Mapping[str, Unused],
    notes: Notes,
    source: str,
    prefix: str = "",
) -> Parameters:
    """`values` lack the `prefix` that their names have in notes and errors."""
    for name, value in values.items():
        if name in unused and value != unused[name].obeyed:
            notes[prefix + name] = unused[name].reason
        elif name not in unused and name not in kind.model_fields:
            nearest = prefix + nearest_name(name, [*kind.model_fields, *unused])
            notes[prefix + name] = (
                f"not used; there is no such parameter, and the nearest is '{nearest}'"
            )
    try:
        return kind(**{name: values[name] for name in values if name in kind.model_fields})
    except ValidationError as error:
        problem = error.errors()[0]
        name, text = str(problem["loc"][0]), problem["msg"].removeprefix("Value error, ")
        raise InputError(f"{source}: '{prefix}{name}' is wrong: {text}") from None


def note_lines(notes: Notes) -> Iterator[str]:
    """One line for each reason."""
    for reason in dict.fromkeys(notes.values()):
        yield f"{', '.join(name for name in notes if notes[name] == reason)}: {reason}"
