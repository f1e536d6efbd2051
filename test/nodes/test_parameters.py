import pytest

from localization_nodes.errors import InputError
from localization_nodes.nodes.runtime.parameters import Options, parse_parameters


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"base_fram": "x"}, "nearest is 'base_frame'"),
        ({"mirrored": True}, "nearest is 'depth.mirrored'"),
        ({"use_sim_tim": True}, "nearest is 'use_sim_time'"),
        ({"depth.message_scale": -1}, "'depth.message_scale' cannot be -1"),
        ({"depth.sensor": "kinect"}, "kinect1"),
        ({"base_frame": "/base_link"}, "'base_frame' cannot be '/base_link'"),
    ],
)
def test_refusals(given, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_parameters(given, Options, "node")


def test_settings_and_options_are_told_apart():
    given = {"depth.colour_tolerance": 1, "map_frame": "robot/map"}
    settings, options = parse_parameters(given, Options, "node")
    assert (settings.depth.colour_tolerance, options.map_frame) == (1.0, "robot/map")
