"""The edits of `localize map`. Each replaces the file at once, and says what it left."""

from collections.abc import Callable
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.formats.map_file import MapWriter, format_version
from localization_nodes.mapping.editing import before_run, withdraw_closures, without_run
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.plane_association import PlaneAssociation
from localization_nodes.pipeline.map_run import map_summary


def drop_closure(path: Path, name: str) -> str:
    def edit(place_map: PlaceMap) -> PlaceMap:
        named = [each for each in place_map.closures if f"{each.first}-{each.second}" == name]
        if not named:
            raise InputError(f"{path}: has no loop closure {name}; `localize map list` names them")
        withdraw_closures(place_map, named)
        return place_map

    return _edited(path, edit)


def drop_run(path: Path, run: int) -> str:
    return _edited(path, lambda place_map: without_run(place_map, _checked(path, place_map, run)))


def undo_run(path: Path, run: int | None) -> str:
    return _edited(path, lambda place_map: before_run(place_map, _checked(path, place_map, run)))


def _checked(path: Path, place_map: PlaceMap, run: int | None) -> int:
    run = len(place_map.runs) - 1 if run is None else run
    if not 0 <= run < len(place_map.runs):
        raise InputError(f"{path}: has no run {run}; `localize map list` names them")
    return run


def _edited(path: Path, edit: Callable[[PlaceMap], PlaceMap]) -> str:
    format_version(path)  # A writer would take a missing file for a new map.
    with MapWriter(path) as writer:
        PlaneAssociation(writer.map).update()  # So that the map stays level.
        place_map = edit(writer.map)
        if not len(place_map):
            raise InputError(f"{path}: no node would be left; to start afresh, delete the file")
        backup = writer.replace(place_map)
    counts = "nodes: {nodes}, loop closures: {loop_closures}, components: {components}"
    return f"{path} now has {counts.format(**map_summary(place_map))}. The old map is {backup}."
