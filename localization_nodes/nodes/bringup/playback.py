"""The graph on a bag, or on the simulated robot."""

import json
import subprocess
from pathlib import Path
from typing import Any

from localization_nodes.errors import InputError
from localization_nodes.nodes.bringup import graph
from localization_nodes.nodes.bringup.arguments import ArgumentValues
from localization_nodes.nodes.bringup.parameter_layers import ALL, ParameterLayers
from localization_nodes.nodes.bringup.plan import PACKAGE, Plan, Process, Role

_NO_FLAGS = "Here, settings go in params_file, and --camera is recording.depth_camera_file"


def demo_plan(given: ArgumentValues, share: Path, namespace: str) -> Plan:
    layers = ParameterLayers(namespace)
    graph.add_choices(layers, given)
    mode = graph.choose_mode(layers, given, without_map="mapping")
    own = {"duration": given.numbers("duration")[0], "second_drive": mode == "localization"}
    layers.add("simulated_robot", own)
    names = graph.node_names(layers, mode, has_camera=True, has_base=True)
    return Plan(_processes("simulated_robot", names, layers, given, share / "rviz/indoor.rviz"), [])


def replay_plan(given: ArgumentValues, share: Path, namespace: str) -> Plan:
    layers = ParameterLayers(namespace)
    graph.add_choices(layers, given)
    layers.add("bag_player", {"bag": str(given.path("bag") or "")})
    mode, own = graph.choose_mode(layers, given), layers.of("bag_player")
    inventory = _take_inventory(share.parents[1] / "lib" / PACKAGE / "bag_player", own)
    chosen = layers.of("fusion")
    layers.add(ALL, inventory["all"])
    layers.add("fusion", {k: v for k, v in inventory["fusion"].items() if k not in chosen})
    if not inventory["has_base"]:
        # The map of a first drive starts where its odometry does, but no other.
        frame = "visual_odom" if given["map"] else chosen.get("map_frame", "map")
        layers.add("plane_registration", {"publish_tf": True, "visual_frame": frame})
    # The player reads the bag again, and must start from the same settings.
    layers.add("bag_player", {name: own.get(name) for name in inventory["all"]})
    names = graph.node_names(layers, mode, inventory["has_camera"], inventory["has_base"])
    view = share / "rviz" / ("outdoor.rviz" if inventory["has_gnss"] else "indoor.rviz")
    return Plan(_processes("bag_player", names, layers, given, view), inventory["notes"])


def _take_inventory(player: Path, parameters: dict[str, Any]) -> Any:
    """Reading a bag takes libraries that only the nodes' Python has."""
    command = [str(player), "--survey"]
    done = subprocess.run(command, input=json.dumps(parameters), capture_output=True, text=True)
    if done.returncode:
        problem = done.stderr.strip()
        raise InputError(f"{problem}. {_NO_FLAGS}" if " --" in problem else problem)
    return json.loads(done.stdout)


def _processes(
    player: str, names: list[str], layers: ParameterLayers, given: ArgumentValues, view: Path
) -> list[Process]:
    own = {
        **layers.of(player),
        "use_sim_time": False,
        "nodes": names,
        "rate": given.numbers("rate")[0],
        "output": str(given.path("output") or Path.cwd()),
    }
    return [
        Process(PACKAGE, player, Role.PLAYER, {player: own}),
        *graph.node_processes(names, layers, given),
        *graph.viewer(view, layers, given),
    ]
