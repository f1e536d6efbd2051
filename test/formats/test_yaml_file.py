import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.settings_file import read_settings
from localization_nodes.formats.yaml_file import read_yaml

DOUBLING = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "my.yaml").write_text(text)
        return tmp_path / "my.yaml"

    return save


def test_values(saved):
    assert read_yaml(saved("")) == {}
    assert read_yaml(saved("%YAML:1.0\n---\na: &x 1e-3\nb: *x")) == {"a": 0.001, "b": 0.001}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: : 2", "line 2: not valid YAML"),
        ("- 1", "expected 'name: value'"),
        ("a: !!python/name:builtins.int", "not valid YAML"),
        ("a: 2026-13-45", "not valid YAML"),
        ("a: &a [*a]", "contains itself"),
        ("a: " + "[" * 500 + "]" * 500, "levels"),
        (DOUBLING, "aliases included"),
        ("a: 1\nb: 2\na: 3", "line 3: .*'a' is given twice"),
        ("# comment\n" * 500_000, "longer than"),
    ],
    ids=range(9),
)
def test_faults_name_the_file(saved, text, cause):
    with pytest.raises(InputError, match=rf"my\.yaml.*{cause}"):
        read_yaml(saved(text))


def test_a_settings_file_is_checked(saved):
    assert read_settings(saved("depth:\n  mirrored: yes")).depth.mirrored
    with pytest.raises(InputError, match=r"my\.yaml: there is no setting 'mirrored'"):
        read_settings(saved("mirrored: yes"))


def test_names_and_keywords_take_any_case_but_topics_keep_theirs(saved):
    settings = read_settings(saved("Depth:\n  SENSOR: Kinect2\nrecording.Depth_Topic: /Cam/D"))
    assert (settings.depth.sensor, settings.recording.depth_topic) == ("kinect2", "/Cam/D")


def test_a_ros_parameter_file_serves_offline(saved):
    text = """
/**:
  ros__parameters:
    use_sim_time: true
    qos_overrides./tf.publisher.depth: 5
    depth: {sensor: kinect2}
robot:
  depth_ingest:
    ros__parameters:
      depth.mirrored: true
"""
    depth = read_settings(saved(text)).depth
    assert (depth.sensor, depth.mirrored) == ("kinect2", True)
