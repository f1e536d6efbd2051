"""The graph that every launch file starts."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file
from localization_nodes.nodes.bringup.arguments import ArgumentValues
from localization_nodes.nodes.bringup.drivers import apt
from localization_nodes.nodes.bringup.parameter_layers import ALL, ParameterLayers
from localization_nodes.nodes.bringup.plan import PACKAGE, Process, Role
from localization_nodes.nodes.state_folder import state_folder


def add_choices(layers: ParameterLayers, given: ArgumentValues) -> None:
    """The user's file, and above it the arguments."""
    layers.add_file(given.path("params_file"))
    layers.add(ALL, {"use_sim_time": given.flag("use_sim_time")})
    if given.flag("depth_only"):
        layers.add(ALL, {"depth.depth_only": True})


def choose_mode(
    layers: ParameterLayers, given: ArgumentValues, without_map: str = "odometry"
) -> str:
    """Also tells the map server. A new map is named here, so that a restart goes on with it."""
    own = layers.of("map_server")
    path = given.path("map") or (Path(own["map"]).expanduser() if own.get("map") else None)
    mode = given["mode"] if given["mode"] != "auto" else own.get("mode")
    mode = mode or ("localization" if path else without_map)
    if mode == "odometry" and given["map"]:
        raise InputError(f"{path}: odometry uses no map; leave out mode or map")
    if mode == "localization" and path is None:
        raise InputError("localization needs a map; give map:=FILE")
    path = path or (given.path("output") or Path.cwd()) / time.strftime("map_%Y%m%d_%H%M%S.db")
    layers.add("map_server", {"mode": mode, "map": str(path)})
    # Fusion may start before the map server, whose poses it must wait for.
    if mode != "odometry" and "start_pose" not in layers.of("fusion"):
        layers.add("fusion", {"start_pose": "unknown"})
    if mode == "mapping" and "set_pose_topics" not in layers.of("fusion"):
        layers.add("fusion", {"set_pose_topics": ["set_pose"]})
    return str(mode)


def node_names(layers: ParameterLayers, mode: str, has_camera: bool, has_base: bool) -> list[str]:
    """Fusion is planar, so it needs the poses of a base, not those of a camera in the hand."""
    if not has_camera and mode != "odometry":
        raise InputError(f"{mode} needs a depth camera; use mode:=odometry")
    ingest = layers.of("depth_ingest")
    has_colour = (
        not ingest.get("depth.depth_only") and ingest.get("recording.colour_topic") != "none"
    )
    wanted = {
        "depth_ingest": has_camera,
        "plane_segmentation": has_camera,
        "tie_points": has_camera and has_colour,
        "plane_registration": has_camera,
        "map_server": mode != "odometry",
        "marker_pose": has_camera and layers.of("marker_pose").get("markers.target"),
        "fusion": has_base,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


def node_processes(
    names: Sequence[str], layers: ParameterLayers, given: ArgumentValues
) -> list[Process]:
    parameters = {name: layers.of(name) for name in names}
    if given.flag("one_process") and len(names) > 1:
        return [Process(PACKAGE, "one_process", Role.NODE, parameters, tuple(names))]
    return [Process(PACKAGE, name, Role.NODE, {name: parameters[name]}) for name in names]


def _following(view: Path, base: str) -> Path:
    """RViz has no argument for the frame that its view follows, so another takes a copy."""
    if base == "base_link":
        return view
    copy = state_folder() / f"{quote(base, safe='')}.{view.name}"
    write_file(copy, view.read_text().replace("Frame: base_link", f"Frame: {json.dumps(base)}"))
    return copy


def viewer(view: Path, layers: ParameterLayers, given: ArgumentValues) -> list[Process]:
    if not given.flag("rviz"):
        return []
    frames = layers.of("fusion")
    view = _following(view, frames.get("base_frame", "base_link"))
    words = "-d", str(view), "-f", frames.get("map_frame", "map")
    parameters = {"rviz": {"use_sim_time": given.flag("use_sim_time")}}
    return [Process("rviz2", "rviz2", Role.VIEWER, parameters, words, source=apt("rviz2"))]
