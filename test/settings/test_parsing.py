import pytest
from pydantic import BaseModel, ValidationError

from localization_nodes.errors import InputError
from localization_nodes.settings.parsing import dotted_values, parse_settings
from localization_nodes.settings.schema import Settings


def test_nested_and_dotted_names_mix():
    settings = parse_settings({"depth": {"mirrored": True}, "depth.message_scale": 5000})
    assert (settings.depth.mirrored, settings.depth.message_scale) == (True, 5000.0)


def test_the_defaults_survive_a_round_trip():
    assert parse_settings(dotted_values(Settings())) == Settings()


def test_an_empty_value_is_the_default():
    assert parse_settings({"depth": None, "recording": {"depth_scale": None}}) == Settings()


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("depth.mirored", "depth.mirrored"),
        ("mirrored", "depth.mirrored"),
        ("depth.color_tolerance", "depth.colour_tolerance"),
        ("depth.depth_scale", "recording.depth_scale"),
    ],
)
def test_a_wrong_name_gets_the_nearest(name, meant):
    with pytest.raises(InputError, match=f"my.yaml: .*'{name}'; the nearest is '{meant}'"):
        parse_settings({name: 1}, "my.yaml")


@pytest.mark.parametrize("value", [0, -1.0, float("nan"), float("inf"), "much", [1]])
def test_a_wrong_value_is_refused(value):
    with pytest.raises(InputError, match=r"'depth\.message_scale' cannot be"):
        parse_settings({"depth.message_scale": value})


def test_settings_cannot_change():
    with pytest.raises(ValidationError):
        Settings().depth.mirrored = True


def undescribed(group):
    for name, field in type(group).model_fields.items():
        if isinstance(value := getattr(group, name), BaseModel):
            yield from undescribed(value)
        elif not field.description:
            yield name


def test_every_setting_is_described():
    assert not list(undescribed(Settings()))
