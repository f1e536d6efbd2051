import pytest
import yaml
from support.masks import mask, source

from localization_nodes.errors import InputError
from localization_nodes.formats.robot_localization_file import read_layout
from localization_nodes.formats.settings_file import read_setting_values
from localization_nodes.settings.robot_localization.filter import parse_filter
from localization_nodes.settings.robot_localization.navsat import parse_navsat

WHEELS = source("odom0", "odom", "vx vyaw")


def saved(folder, sections):
    path = folder / "robot.yaml"
    nested = {node: {"ros__parameters": values} for node, values in sections.items()}
    path.write_text(yaml.safe_dump(nested, sort_keys=False))
    return path


def test_any_number_of_inputs_and_the_defaults_that_follow_other_parameters():
    values = {"odom_frame": "/r/odom", "base_link_frame": "foot", "frequency": 50}
    for number in (10, 2, 0):
        values |= source(f"twist{number}", f"t{number}", "vy")
    setup, notes = parse_filter(values | {"initial_estimate_covariance": [*range(225)]}, "")
    assert [(i.topic, i.channels) for i in setup.inputs] == [(f"t{n}", {"vy"}) for n in (0, 2, 10)]
    parameters = setup.parameters
    assert (parameters.world_frame, parameters.base_link_frame_output) == ("r/odom", "foot")
    assert parameters.initial_estimate_covariance[:3] == (0, 16, 32) and not notes


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("odom0_config", [True] * 14, "it has 14 values, and needs 15"),
        ("odom0_config", "vx", "valid tuple"),
        ("odom0", 5, "name of a topic"),
        ("odom0_twist_rejection_threshold", -1.0, "greater than 0"),
        ("initial_state", [0.0] * 6, "it has 6 values"),
        ("initial_estimate_covariance", [1.0] * 36, "15 or 225"),
        ("frequency", 0.0, "greater than 0"),
        ("base_link_frame", "odom", "names the map, odom or world frame"),
    ],
)
def test_a_wrong_value_is_refused_by_name(name, value, said):
    with pytest.raises(InputError, match=f"ekf: '{name}' is wrong: .*{said}"):
        parse_filter({**WHEELS, name: value}, "ekf")


def test_what_is_not_obeyed_is_noted_and_nothing_else():
    obeyed = {**WHEELS, "debug": False, "print_diagnostics": True, "transform_timeout": 0.0}
    obeyed |= {"odom0_differential": True, "imu0": "imu", "pose0_config": mask("")}
    noted = {
        "use_control": (True, "a command is no measurement"),
        "two_d_mod": (True, "the nearest is 'two_d_mode'"),
        "odom0_diferential": (True, "the nearest is 'odom0_differential'"),
        "odom0_relative": (True, "odom0_differential is true"),
        "odom1_queue_size": (2, "odom1 names no topic"),
        "imu0_config": (mask("x vyaw"), "has no x"),
        "pose0": ("pose", "pose0_config selects nothing"),
    }
    setup, notes = parse_filter(obeyed | {name: value for name, (value, _) in noted.items()}, "")
    assert notes.keys() == noted.keys()
    assert [name for name, (_, said) in noted.items() if said not in notes[name]] == []
    assert {i.name: i.channels for i in setup.inputs} == {"imu0": {"vyaw"}, "odom0": {"vx", "vyaw"}}


def test_navsat_takes_old_names_and_a_datum_only_if_it_waits_for_one():
    values = {"broadcast_utm_transform": True, "datum": [55.9, -3.2, 0.5, "map", "base_link"]}
    parameters, notes = parse_navsat(values, "")
    assert parameters.broadcast_cartesian_transform and not parameters.datum
    assert notes == {"datum": "not used, since wait_for_datum is false"}
    assert parse_navsat({**values, "wait_for_datum": True}, "")[0].datum == (55.9, -3.2, 0.5)
    with pytest.raises(InputError, match="'datum' is wrong"):
        parse_navsat({"datum": [120.0, 30.0, 0.0]}, "")


def test_of_two_filters_a_recording_gets_that_in_the_map_frame(tmp_path, caplog):
    sections = {
        "/**": {"two_d_mode": True, "fusion.filter": "ukf"},
        "local": WHEELS,
        "global": {**WHEELS, "world_frame": "map", "frequency": 30.0, "alpha": 0.1},
        "navsat": {"yaw_offset": 1.5},
        "amcl": {"max_beams": 60},
    }
    layout = read_layout(path := saved(tmp_path, sections))
    assert layout.filter.parameters.world_frame == "map" and layout.filter.parameters.two_d_mode
    assert layout.navsat.heading_correction == 1.5
    assert read_setting_values(path, layout.sections) == {"fusion.filter": "ukf"}
    said = caplog.text.replace(str(path), "")
    for name in ("not using local", "frequency", "alpha", "max_beams"):
        assert said.count(name) == 1
    assert "yaw_offset" not in said and "odom0" not in said


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"ekf": WHEELS}, "not using robot_localization's parameters under 'ekf'"),
        ({"fusion": {"frequency": 5, "fusion.model": "cv"}}, "not using frequency under 'fusion'"),
        ({"gnss_driver": {"rate.nav": 5}}, "not using rate.nav under 'gnss_driver'"),
        ({"a": {"fusion.model": "cv"}, "b": {"fusion.model": "act"}}, "using the later, 'act'"),
        ({}, "it holds no settings"),
    ],
)
def test_no_part_of_a_settings_file_is_passed_over_in_silence(tmp_path, caplog, sections, said):
    read_setting_values(saved(tmp_path, sections))
    assert len(caplog.records) == 1 and said in caplog.text
