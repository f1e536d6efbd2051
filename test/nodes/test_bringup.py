"""What the launch files would start. Nothing here starts a node."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from support.driver_interfaces import DRIVERS, static_link
from support.workspace import ROOT

from localization_nodes.errors import InputError
from localization_nodes.formats.settings_file import read_settings
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.nodes.bringup.arguments import DEMO, OUTDOOR, ROBOT, ArgumentValues
from localization_nodes.nodes.bringup.drivers import BASES, CAMERAS, RECEIVERS
from localization_nodes.nodes.bringup.parameter_layers import unused_sections
from localization_nodes.nodes.bringup.playback import demo_plan
from localization_nodes.nodes.bringup.robot import robot_plan
from localization_nodes.nodes.bringup.transport import transport_variables
from localization_nodes.nodes.one_process_node import node_class
from localization_nodes.nodes.runtime.parameters import parse_parameters
from localization_nodes.recordings.transforms import TransformTree


def planned(arguments=ROBOT, planner=robot_plan, **values):
    given = ArgumentValues(arguments, {"rviz": "false", **{k: str(v) for k, v in values.items()}})
    return planner(given, ROOT, given.namespace).processes


def parameters(processes):
    """By node, after the nodes' own check."""
    own = [p for p in processes if p.package == "localization_nodes"]
    found = {name: dict(values) for process in own for name, values in process.parameters.items()}
    for name, values in found.items():
        del values["use_sim_time"]
        parse_parameters(values, node_class(name).options_type, name)
    return found


def interfaces(processes, namespace):
    """By kind, with topics as the nodes name them; and the static transforms."""
    found, tree = {}, TransformTree()
    for process in processes:
        if process.package == "tf2_ros":
            tree.add(*static_link(process.arguments))
        elif describe := DRIVERS.get((process.package, process.executable)):
            driver = describe(process.parameters["driver"], f"/{namespace}")
            names = (dict(process.remappings).get(topic, topic) for topic in driver.topics)
            topics = [f"{process.namespace}/{name}".lstrip("/") for name in names]
            found[driver.kind] = driver._replace(topics=topics)
            for link in driver.links:
                tree.add(*link)
    return found, tree


@pytest.mark.parametrize("namespace", ["", "r1"])
@pytest.mark.parametrize("camera", CAMERAS)
def test_a_camera_preset_reads_its_driver_and_puts_the_lens_at_the_mount(camera, namespace):
    processes = planned(camera=camera, namespace=namespace, mount="[0.1, 0, 1, 0, 0.3, -1]")
    (drivers, tree), nodes = interfaces(processes, namespace), parameters(processes)
    topics = [nodes["depth_ingest"][f"recording.{part}_topic"] for part in ("depth", "colour")]
    assert topics == [*drivers["camera"].topics, "none"][:2]
    assert ("tie_points" in nodes) == (topics[1] != "none")
    mount = Pose.from_euler((0.1, 0, 1), 0, 0.3, -1) @ BODY_FROM_OPTICAL
    in_tf = tree.lookup(drivers["base"].frame, drivers["camera"].frame)
    error = mount.inverse() @ in_tf
    assert error.angle < 1e-9
    # Two drivers have their top frame beside the lens, by a distance that depends on the model.
    assert error.distance == pytest.approx(
        {"azure": 0.0018, "realsense": 0.015}.get(camera, 0), abs=1e-9
    )


@pytest.mark.parametrize("gnss", RECEIVERS)
@pytest.mark.parametrize("base", BASES)
def test_fusion_gets_the_topics_and_frames_of_base_and_receiver(base, gnss):
    processes = planned(OUTDOOR, base=base, gnss=gnss, namespace="/r1", gnss_baud=9600)
    (drivers, _), fusion = interfaces(processes, "r1"), parameters(processes)["fusion"]
    assert drivers["base"].topics == ["odom"]
    assert drivers["base"].frame.lstrip("/") == fusion["base_frame"] == "r1/base_link"
    assert drivers["base"].odom.lstrip("/") == fusion["odom_frame"]
    assert drivers["gnss"].topics[0] in fusion["gnss_topics"]
    assert drivers["gnss"].topics[1] in fusion["gnss_velocity_topics"]


def test_attaching_starts_no_driver_and_two_hosts_share_the_nodes():
    attached = planned(start_camera="False", start_base="false", camera="openni2")
    assert {process.package for process in attached} == {"localization_nodes"}
    robot, workstation = (planned(host=host, mode="mapping") for host in ("robot", "workstation"))
    assert list(parameters(robot)) == ["depth_ingest"]
    assert {process.package for process in workstation} == {"localization_nodes"}
    assert {*parameters(robot), *parameters(workstation)} == {*parameters(planned(mode="mapping"))}
    assert parameters(workstation)["plane_segmentation"]["image_transport"] == "compressed"


def test_the_mode_follows_the_map():
    assert "map_server" not in parameters(planned())
    server = parameters(planned(map="~/lab.db"))["map_server"]
    assert (server["mode"], server["map"]) == ("localization", str(Path.home() / "lab.db"))
    assert parameters(planned(DEMO, demo_plan))["map_server"]["mode"] == "mapping"
    assert parameters(planned(DEMO, demo_plan, map="lab.db"))["simulated_robot"]["second_drive"]


def test_arguments_beat_the_file_which_beats_the_presets(tmp_path):
    file = tmp_path / "own.yaml"
    file.write_text(
        """
        r1: {fusion: {ros__parameters: {frequency: 5, fusion: {antenna: [0, 1, 0.5]}}}}
        /r2/fusion: {ros__parameters: {frequency: 7}}
        /**: {ros__parameters: {depth.sensor: kinect2, fusion.antenna: [1, 1, 1]}}
        /**/fusion: {ros__parameters: {imu_topics: [], recording.camera_mount: []}}
        base_driver: {ros__parameters: {serial_port: /dev/a, sonar_enabled: true}}
        planner_server: {ros__parameters: {anything: 1}}
        """
    )
    processes = planned(params_file=file, namespace="r1", base_port="/dev/b", one_process="true")
    fusion = parameters(processes)["fusion"]
    assert (fusion["frequency"], fusion["depth.sensor"], fusion["imu_topics"]) == (
        5,
        "kinect2",
        [""],
    )
    assert repr(fusion["fusion.antenna"]) == "[0.0, 1.0, 0.5]"
    driver = next(p for p in processes if p.package == "rosaria2").parameters["driver"]
    assert (driver["serial_port"], driver["sonar_enabled"]) == ("/dev/b", True)
    assert "depth.sensor" not in driver


@pytest.mark.parametrize(
    ("values", "text", "words"),
    [
        ({"camera": "kinect"}, "", "it can be: kinect1,"),
        ({"mount": "0 0 1"}, "", "give 6 numbers"),
        ({"namespace": "my robot"}, "", "letters, digits"),
        ({"mode": "localization"}, "", "needs a map"),
        ({"mode": "odometry", "map": "a.db"}, "", "uses no map"),
        ({"mode": "mapping", "camera": "none"}, "", "needs a depth camera"),
        ({"base": "ros2aria", "base_port": "/dev/a"}, "", "no parameter for its port"),
        ({"params_file": "/no/such.yaml"}, "", "cannot be read"),
        ({}, "fuson: {ros__parameters: {frequency: 1}}", "the nearest is 'fusion'"),
        ({}, "fusion: {ros__parameters: {a: 1}, frequency: 1}", "not below"),
        ({}, "fusion: {datum: [1, north]}", "no such type"),
        ({}, "depth: {sensr: kinect2}", "the nearest is 'depth.sensor'"),
        ({}, "fusion: {late_window: 99}", "less than or equal to 10"),
    ],
)
def test_mistakes_are_named(tmp_path, values, text, words):
    (file := tmp_path / "own.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        parameters(planned(**{"params_file": file, **values}))


def test_a_misspelt_argument_is_noted():
    notes = ArgumentValues(ROBOT, {}).misspellings(["mont:=1", "map:=a", "world:=office"])
    assert notes == ["there is no argument 'mont'; the nearest is 'mount'"]


def test_rviz_follows_the_base_of_a_robot_with_a_namespace(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    (rviz,) = (p for p in planned(rviz="true", namespace="r1") if p.package == "rviz2")
    views = yaml.safe_load(Path(rviz.arguments[1]).read_text())["Visualization Manager"]["Views"]
    followed = {view["Target Frame"] for view in (views["Current"], *views["Saved"])}
    assert followed == {"r1/base_link"}


@pytest.mark.parametrize(("mode", "start"), [("odometry", None), ("localization", "unknown")])
def test_fusion_is_told_to_wait_for_the_map_server(mode, start):
    given = {"map": "map.db"} if start else {}
    assert parameters(planned(mode=mode, **given))["fusion"].get("start_pose") == start


def test_sections_for_other_packages_are_let_be_and_named(tmp_path):
    file, names = tmp_path / "robot.yaml", ("/**", "/r1/fusion", "amcl", "navsat_transform_node")
    file.write_text("".join(f"{name}: {{ros__parameters: {{map_frame: m}}}}\n" for name in names))
    assert parameters(planned(params_file=file))["fusion"]["map_frame"] == "m"
    (note,) = unused_sections(file)
    assert note.endswith("the sections amcl, navsat_transform_node")


def test_the_example_and_the_presets_serve_the_command_line_too():
    assert (
        parameters(planned(params_file=ROOT / "config/example.yaml"))["fusion"]["frequency"] == 30
    )
    files = (path for path in (ROOT / "config").glob("*.yaml") if path.stem != "nav2")
    settings = {path.stem: read_settings(path) for path in files}
    assert set(settings) == {*CAMERAS, *BASES, *RECEIVERS, "example"}
    assert settings["realsense"].depth.sensor == "realsense"


@pytest.mark.parametrize(
    "setting",
    [
        "FASTRTPS_DEFAULT_PROFILES_FILE=loopback.xml",
        "FASTDDS_DEFAULT_PROFILES_FILE=own.xml",
        "FASTDDS_BUILTIN_TRANSPORTS=SHM",
        "ROS_LOCALHOST_ONLY=1",
        "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST",
        "RMW_IMPLEMENTATION=rmw_cyclonedds_cpp",
    ],
)
def test_the_users_own_dds_setup_wins(tmp_path, setting):
    assert transport_variables(dict([setting.split("=")]), tmp_path, ROOT) == {}


def test_otherwise_the_shipped_profile_is_chosen(tmp_path):
    usual = {"ROS_LOCALHOST_ONLY": "0", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    shipped = transport_variables(usual, tmp_path, ROOT)["FASTRTPS_DEFAULT_PROFILES_FILE"]
    profile = ElementTree.parse(shipped)
    assert int(profile.findtext(".//{*}segment_size")) > 10 * 640 * 480 * 4
    assert profile.find(".//{*}interfaceWhiteList") is None
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert transport_variables(usual, tmp_path, ROOT) == {}


def test_launch_files_load_without_the_libraries_that_the_system_lacks():
    code = (
        "import pathlib, runpy, sys\n"
        "sys.modules.update(dict.fromkeys(['pydantic', 'numba', 'cv2', 'scipy', 'rosbags']))\n"
        f"for file in pathlib.Path({str(ROOT)!r}).glob('launch/*.py'):\n"
        "    print(len(runpy.run_path(file)['generate_launch_description']().entities))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (len(done.stdout.split()), done.stderr) == (4, "")
