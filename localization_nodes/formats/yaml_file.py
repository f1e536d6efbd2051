"""YAML files, including the dialect that OpenCV writes."""

import re
from pathlib import Path
from typing import Any

import yaml

from localization_nodes.errors import InputError
from localization_nodes.formats.text import read_lines

MAX_NESTING = 32
MAX_VALUES = 200_000
MAX_CHARACTERS = 4_000_000
# What a terminal shows above the first message: the command, and the notice of a lost message.
_ECHO_PREFACE = re.compile(r".*\b(?:ros2 topic|rostopic) echo |A message was lost|\s+total count")


class _Loader(yaml.SafeLoader):
    """Safe YAML that also takes OpenCV's matrices, and `1e-3` for a number."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        # PyYAML would let the last of two equal names win without a word.
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"'{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_constructor("tag:yaml.org,2002:opencv-matrix", _Loader.construct_yaml_map)  # type: ignore[type-var]
_Loader.add_implicit_resolver(  # type: ignore[no-untyped-call]
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+0123456789."),
)


def read_yaml(path: Path, *, first_of_many: bool = False) -> dict[str, Any]:
    """The mapping at the top of a YAML file; empty for an empty file.

    With `first_of_many`, further documents may follow, as they do from `ros2 topic echo`.
    """
    text = _read_text(path, first_of_many)
    try:
        _check_limits(text, path)
        content = yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", error)
        raise InputError(f"{path}{place}: not valid YAML: {problem}") from None
    except (LookupError, AttributeError, TypeError):
        raise InputError(f"{path}: not valid YAML: a value does not fit its !!tag") from None
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path}: expected 'name: value' lines")
    return content or {}


def _read_text(path: Path, first_of_many: bool) -> str:
    lines, length, is_opencv, has_content = [], 0, False, False
    for _, line in read_lines(path):
        length += len(line) + 1
        if length > MAX_CHARACTERS:
            raise InputError(f"{path}: longer than {MAX_CHARACTERS} characters; is it YAML?")
        if first_of_many and has_content and line.rstrip() == "---":
            break
        if first_of_many and not has_content and _ECHO_PREFACE.match(line):
            line = ""
        elif line.startswith("%YAML:"):
            line, is_opencv = "", True
        elif is_opencv:  # OpenCV takes tabs, and needs no blank after a name.
            line = re.sub(r"^( *[\w.]+:)(?=\S)", r"\1 ", line.replace("\t", " "))
        has_content = has_content or bool(re.match(r"[^#]*:", line))
        lines.append(line)
    text = "\n".join(lines)
    return text.replace("\t", " ") if text.lstrip().startswith("{") else text  # JSON may have tabs.


def _check_limits(text: str, path: Path) -> None:
    """Count values as aliases would expand them, before anything is built."""
    sizes: dict[str | None, int] = {}
    unfinished: list[tuple[str | None, int]] = []
    values = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in unfinished):
                raise InputError(f"{path}: the alias '{event.anchor}' contains itself")
            values += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            unfinished.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = unfinished.pop()
            sizes[anchor] = values - start
        values += 1
        if len(unfinished) > MAX_NESTING or values > MAX_VALUES:
            raise InputError(
                f"{path}: more than {MAX_NESTING} levels or {MAX_VALUES} values, aliases included"
            )
