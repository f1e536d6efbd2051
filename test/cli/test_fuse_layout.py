"""`localize fuse --config` with a parameter file of robot_localization."""

import json
import math

import numpy as np
import pytest
import yaml
from support.masks import source

from localization_nodes.cli.main import main
from localization_nodes.geometry.geodesy import Datum


def fused(folder, sections, *arguments):
    nested = {node: {"ros__parameters": values} for node, values in sections.items()}
    (folder / "ekf.yaml").write_text(yaml.safe_dump(nested))
    command = ["fuse", *map(str, arguments), "--config", f"{folder}/ekf.yaml", "-o", str(folder)]
    assert main(command) == 0
    return np.genfromtxt(folder / "track.csv", delimiter=",", names=True)


def test_the_wheels_velocities_alone_give_their_own_track(data, tmp_path, caplog):
    """By the poses in its messages, the Husky ends 30.9 m from its start."""
    inputs = source("odom0", "husky_velocity_controller/odom", "vx vy vyaw")
    inputs |= source("imu0", "/imu/data", "yaw") | source("twist0", "flow", "vx")
    track = fused(tmp_path, {"ekf": inputs}, data / "bags/robot_localization/test1.bag")
    assert math.hypot(track["east"][-1], track["north"][-1]) == pytest.approx(30.9, abs=0.5)
    assert list(json.loads((tmp_path / "summary.json").read_text())["sensors"]) == ["odom0:twist"]
    assert "imu0: not used, since TF does not connect its frame 'imu_link'" in caplog.text
    assert "twist0: there is no one topic flow" in caplog.text


def test_tables_go_through_the_masks_of_the_map_filter(tmp_path):
    """The robot drives north-east from 10 m north of the datum; its compass counts from north."""
    stamps, datum = np.arange(100) / 5, Datum(48.0, 11.0)
    along = stamps / math.sqrt(2)
    layout = {
        "local": source("odom0", "odom", "vx vyaw"),
        "global": {"world_frame": "map"}
        | source("odom0", "odom", "vx")
        | source("odom1", "odometry/gps", "x y")
        | source("imu0", "imu", "yaw"),
        "navsat": {"yaw_offset": math.pi / 2, "wait_for_datum": True, "datum": [48.0, 11.0, 0.0]},
    }

    def track(garbage):
        tables = {
            "gnss": (
                "latitude,longitude,altitude",
                *datum.to_geodetic(along, along + 10),
                50 * garbage,
            ),
            "odometry": ("speed,yaw_rate", 1.0, garbage),
            "imu": ("yaw,yaw_rate", -math.pi / 4, garbage),
        }
        for name, (header, *columns) in tables.items():
            rows = np.column_stack(np.broadcast_arrays(stamps, *columns))
            np.savetxt(
                tmp_path / f"{name}.csv", rows, delimiter=",", header=f"time,{header}", comments=""
            )
        flags = [word for name in tables for word in (f"--{name}", tmp_path / f"{name}.csv")]
        return fused(tmp_path, layout, *flags)

    clean, spoilt = track(0.0), track(np.random.default_rng(0).uniform(-1, 1, len(stamps)))
    assert all((clean[name] == spoilt[name]).all() for name in ("east", "north", "yaw"))
    np.testing.assert_allclose(clean["yaw"], math.pi / 4, atol=0.02)
    np.testing.assert_allclose(clean["north"], along + 10, atol=0.3)
