import argparse
import pkgutil
import subprocess
import sys

import pytest

from localization_nodes.cli import commands
from localization_nodes.cli.commands import run
from localization_nodes.cli.main import main
from localization_nodes.cli.options import add_settings, load_settings
from localization_nodes.errors import InputError

HEAVY = {"cv2", "gtsam", "matplotlib", "numba", "numpy", "rclpy", "rosbags", "scipy"}


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "localization_nodes", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not HEAVY & loaded


@pytest.mark.parametrize("name", [entry.name for entry in pkgutil.iter_modules(commands.__path__)])
def test_every_command_has_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"usage: localize {name}" in capsys.readouterr().out


@pytest.mark.parametrize("words", [[], ["fly"], ["run", "x", "--depth-on"]])
def test_a_wrong_command_line_gets_the_usage(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert "usage:" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "status", "text"),
    [
        (InputError("a.bag: empty"), 1, "a.bag: empty"),
        (OSError("disk full"), 1, "disk full"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_is_one_line(monkeypatch, capsys, fault, status, text):
    def fail(_):
        raise fault

    monkeypatch.setattr(run, "run", fail)
    assert main(["run", "a.bag"]) == status
    assert capsys.readouterr().err == f"localize: {text}\n"


def settings_from(*words, flags=None):
    parser = argparse.ArgumentParser()
    add_settings(parser)
    return load_settings(parser.parse_args(words), flags)


def test_flags_beat_set_which_beats_the_file(tmp_path):
    file = tmp_path / "my.yaml"
    file.write_text("depth: {sensor: kinect2, message_scale: 1, colour_tolerance: 1}")
    changes = "--set", "depth.message_scale=2", "--set", "depth.colour_tolerance=2"
    flags = {"depth.colour_tolerance": 3, "depth.sensor": None}
    depth = settings_from("--config", str(file), *changes, flags=flags).depth
    assert (depth.sensor, depth.message_scale, depth.colour_tolerance) == ("kinect2", 2, 3)
    with pytest.raises(InputError, match="expected NAME=VALUE"):
        settings_from("--set", "depth.mirrored")
