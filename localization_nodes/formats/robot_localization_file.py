"""A parameter file of robot_localization, as far as it bears on a recording."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from localization_nodes.formats.settings_file import is_setting, read_sections
from localization_nodes.settings.robot_localization.checking import Notes, note_lines
from localization_nodes.settings.robot_localization.filter import (
    FilterSetup,
    is_filter,
    parse_filter,
)
from localization_nodes.settings.robot_localization.navsat import (
    NavsatParameters,
    is_navsat,
    parse_navsat,
)

_log = logging.getLogger(__name__)
_LIVE_ONLY = (
    *("use_sim_time", "frequency", "sensor_timeout", "predict_to_current_time", "delay"),
    *("publish_", "broadcast_", "qos_overrides.", "transform_time_offset", "disabled_at_startup"),
    *("base_link_frame_output", "use_local_cartesian", "use_odometry_yaw", "history_length"),
)


@dataclass(frozen=True)
class FilterLayout:
    """The filter whose track is wanted. `sections` are those of the file that have been read."""

    filter: FilterSetup
    navsat: NavsatParameters
    sections: tuple[str, ...]


def read_layout(path: Path) -> FilterLayout | None:
    """None if the file sets up no filter. Of several, the first in the map frame is chosen."""
    sections = read_sections(path)
    shared = [node for node in sections if node.endswith("*")]
    merged = {
        node: {
            name: value
            for each in (*shared, node)
            for name, value in sections[each].items()
            if value is not None and not is_setting(name)
        }
        for node in sections
    }
    filters = {
        node: parse_filter(merged[node], f"{path}, {node}" if node else str(path))
        for node in sections
        if is_filter(sections[node])
    }
    if not filters:
        return None

    def is_global(node: str) -> bool:
        parameters = filters[node][0].parameters
        return parameters.world_frame == parameters.map_frame

    chosen = max(filters, key=lambda node: (is_global(node), node not in shared))
    setup, notes = filters[chosen]
    _report(path, chosen, merged[chosen], notes)
    if others := [node for node in filters if node not in (chosen, *shared)]:
        _log.warning("%s: the track is that of %s; not using %s", path, chosen, ", ".join(others))
    navsat, used = NavsatParameters(), [*shared, *filters]
    for node in [node for node in sections if node not in used and is_navsat(sections[node])][:1]:
        navsat, notes = parse_navsat(merged[node], f"{path}, {node}")
        _report(path, node, merged[node], notes)
        used.append(node)
    return FilterLayout(setup, navsat, tuple(used))


def _report(path: Path, node: str, values: dict[str, Any], notes: Notes) -> None:
    live = [name for name in values if name.startswith(_LIVE_ONLY)]
    for line in note_lines(notes | dict.fromkeys(live, "only a running node takes this")):
        _log.warning("%s: %s", f"{path}, {node}" if node else path, line)
