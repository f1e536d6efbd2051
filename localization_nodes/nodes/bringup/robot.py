"""A real robot: its drivers, its mount, and the graph."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.nodes.bringup import graph
from localization_nodes.nodes.bringup.arguments import ArgumentValues
from localization_nodes.nodes.bringup.drivers import (
    BASES,
    CAMERAS,
    RECEIVERS,
    Driver,
    static_transform,
)
from localization_nodes.nodes.bringup.parameter_layers import ALL, ParameterLayers
from localization_nodes.nodes.bringup.plan import Plan

_KINDS: dict[str, Mapping[str, Driver]] = {"camera": CAMERAS, "base": BASES, "gnss": RECEIVERS}


def robot_plan(given: ArgumentValues, share: Path, namespace: str) -> Plan:
    prefix, host = f"{namespace}/" if namespace else "", given["host"]
    if given["camera"] == given["base"] == "none" and not given["gnss"]:
        raise InputError("there is no sensor; choose a camera or a base")
    layers = _parameters(given, share, namespace, prefix)
    mode = graph.choose_mode(layers, given)
    names = graph.node_names(layers, mode, given["camera"] != "none", has_base=True)
    plan = Plan([], [])
    if host != "both":
        # Markers are read from the driver's own images, which are not to cross the network.
        names = [n for n in names if (n in ("depth_ingest", "marker_pose")) == (host == "robot")]
    if host != "workstation":
        _add_drivers(plan, given, layers, prefix)
        _add_mount(plan, given, layers, prefix)
    plan.processes.extend(graph.node_processes(names, layers, given))
    if host != "robot":
        view = share / "rviz" / ("outdoor.rviz" if given["gnss"] else "indoor.rviz")
        plan.processes.extend(graph.viewer(view, layers, given))
    return plan


def _parameters(given: ArgumentValues, share: Path, namespace: str, prefix: str) -> ParameterLayers:
    layers = ParameterLayers(namespace)
    if prefix:
        frames = {"base_frame": "base_link", "odom_frame": "odom", "map_frame": "map"}
        layers.add(ALL, {name: prefix + frame for name, frame in frames.items()})
        layers.add("plane_registration", {"visual_frame": f"{prefix}visual_odom"})
        layers.add("tie_points", {"tie_points_frame": f"{prefix}tie_points_odom"})
    if given["base"] == "none":
        layers.add("fusion", {"publish_odom_tf": True})
    else:  # Once named, the topic is reported if nothing publishes it.
        layers.add(ALL, {"recording.odometry_topic": "odom"})
    if given["host"] == "workstation":
        layers.add(ALL, {"image_transport": "compressed"})
    for kind, drivers in _KINDS.items():
        if given[kind] in drivers:
            layers.add_file(share / "config" / f"{given[kind]}.yaml")
    graph.add_choices(layers, given)
    if given["mount"] not in ("", "tf"):
        layers.add(ALL, {"recording.camera_mount": given.numbers("mount", 6)})
    if given["antenna"]:
        layers.add("fusion", {"fusion.antenna": given.numbers("antenna", 3)})
    wheels = layers.of("fusion").get("recording.odometry_topic")
    if wheels and wheels != "odom" and "wheel_topics" not in layers.of("fusion"):
        layers.add("fusion", {"wheel_topics": ["" if wheels in ("none", "tf") else wheels]})
    return layers


def _add_drivers(plan: Plan, given: ArgumentValues, layers: ParameterLayers, prefix: str) -> None:
    for kind, drivers in _KINDS.items():
        driver = drivers.get(given[kind])
        if driver is None or not given.flag(f"start_{kind}"):
            continue
        parameters = {**layers.of(f"{kind}_driver"), "use_sim_time": given.flag("use_sim_time")}
        if port := given[f"{kind}_port"]:
            if not driver.port:
                raise InputError(f"{given[kind]} has no parameter for its port; drop {kind}_port")
            parameters[driver.port] = port
        if given[f"{kind}_baud"]:
            parameters[driver.baud] = round(given.numbers(f"{kind}_baud")[0])
        process = driver.process(parameters, prefix)
        cure = f"{process.source}; or, if it runs elsewhere, give start_{kind}:=false"
        plan.processes.append(replace(process, source=cure))


def _add_mount(plan: Plan, given: ArgumentValues, layers: ParameterLayers, prefix: str) -> None:
    """The nodes take the mount from their parameters. This one in TF is for RViz and others."""
    camera, values = CAMERAS.get(given["camera"]), layers.of("plane_registration")
    if camera is None:
        return
    if given.flag("start_camera"):
        root = prefix + camera.root
        plan.processes.extend(static_transform(root, prefix + f, pose) for f, pose in camera.links)
    base = values.get("base_frame") or values.get("recording.base_frame") or "base_link"
    mount = values.get("recording.camera_mount")
    if given["mount"] == "tf":
        return
    if mount is None:
        plan.notes.append(
            f"no mount is given, so TF must lead from {base} to {camera.root}; "
            "if it does not, add mount:=X,Y,Z,ROLL,PITCH,YAW"
        )
    elif isinstance(mount, list) and len(mount) == 6:  # The nodes refuse any other.
        plan.processes.extend(camera.transforms(base, mount, prefix))
