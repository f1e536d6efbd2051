"""The reference page: `python -m localization_nodes.settings.reference > docs/settings.md`."""

import json
from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from localization_nodes.settings.schema import Settings

_INTRODUCTION = """\
<!-- Written by `python -m localization_nodes.settings.reference`; edit the schema instead. -->
# Settings

A default run needs none of these. The same names serve `--set NAME=VALUE`, a YAML file for
`--config` (nested or dotted), and the nodes' ROS parameters. [nodes.md](nodes.md) has the few that
only nodes take.
"""
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def reference_page() -> str:
    lines = [_INTRODUCTION]
    for name, group in Settings():
        summary = (type(group).__doc__ or "").strip()
        lines += [f"## {name}", "", summary, "", "| Name | Default | Allowed | Meaning |"]
        lines += ["|---|---|---|---|", *_rows(group, name), ""]
    return "\n".join(lines)


def _rows(group: BaseModel, prefix: str) -> Iterator[str]:
    defaults = group.model_dump(mode="json")
    for name, field in type(group).model_fields.items():
        if isinstance(inner := getattr(group, name), BaseModel):
            yield from _rows(inner, f"{prefix}.{name}")
            continue
        value, meaning = defaults[name], " ".join((field.description or "").split())
        shown = f"{value:.6g}" if isinstance(value, float) else json.dumps(value)
        cells = f"`{prefix}.{name}`", f"`{shown}`", _allowed(field), meaning.replace("|", r"\|")
        yield f"| {' | '.join(cells)} |"


def _allowed(field: FieldInfo) -> str:
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    return ", ".join(
        f"{sign} {getattr(rule, bound):g}"
        for rule in field.metadata
        for bound, sign in _BOUNDS.items()
        if hasattr(rule, bound)
    )


if __name__ == "__main__":
    print(reference_page(), end="")
