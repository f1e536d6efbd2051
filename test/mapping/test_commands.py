"""From a bag to a map, and on to everything that is made from one."""

import base64
import json
import re

import cv2
import gtsam
import numpy as np
import pytest
import yaml

from localization_nodes.cli.main import main
from localization_nodes.formats.map_file import read_map
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.scenarios import building_drive

PACE = Pace(duration=12.0, start=0.25)


def localize(*arguments):
    return main(list(map(str, arguments)))


def summary_of(output, name="summary.json"):
    return json.loads((output / name).read_text())


@pytest.fixture(scope="module")
def drives(building, rig):
    return [building_drive(building, seed, rig.but(colour=True), PACE) for seed in (1, 2)]


@pytest.fixture(scope="module")
def folder(drives, tmp_path_factory):
    """Two bags of one stretch, and a depth-only map of the first."""
    folder = tmp_path_factory.mktemp("maps")
    for name, drive in zip(("first", "second"), drives, strict=True):
        write_bag(folder / name, drive)
    assert localize("run", folder / "first", "--mode", "mapping", "--depth-only", "-o", folder) == 0
    return folder


def test_mapping_gives_a_map_a_trajectory_and_a_report(drives, folder):
    summary = summary_of(folder)
    assert summary["frames"] == len(read_trajectory(folder / "trajectory.tum")) == len(drives[0])
    assert summary["accuracy"]["ate_m"]["rmse"] < 0.03
    assert summary["map"]["nodes"] == len(read_map(folder / "map.db")) > 5
    assert "Component 0 from above" in (folder / "report.html").read_text()


def test_mapping_again_needs_the_map_to_be_named(folder, capsys):
    before = (folder / "map.db").read_bytes()
    assert localize("run", folder / "first", "--mode", "mapping", "-o", folder) == 1
    assert "there is a map already" in capsys.readouterr().err
    assert (folder / "map.db").read_bytes() == before


def test_a_run_with_colour_localizes_in_a_depth_only_map_and_leaves_it_alone(folder, tmp_path):
    before = (folder / "map.db").read_bytes()
    assert localize("run", folder / "second", "--map", folder / "map.db", "-o", tmp_path) == 0
    summary = summary_of(tmp_path)
    assert summary["tracked"] == summary["map"]["states"]["tracking"] > summary["frames"] / 2
    assert summary["tracked"] == len(read_trajectory(tmp_path / "trajectory.tum"))
    assert summary["accuracy"]["ate_m"]["rmse"] < 0.03
    assert (folder / "map.db").read_bytes() == before


def test_relocalize_writes_only_its_answers_and_evaluate_measures_them(folder, tmp_path):
    bag = folder / "second"
    assert localize("relocalize", bag, "--map", folder / "map.db", "-o", tmp_path) == 0
    assert localize("evaluate", tmp_path, bag, "-o", tmp_path) == 0
    measures, frames = summary_of(tmp_path, "evaluation.json"), summary_of(tmp_path)["frames"]
    answers = len(read_trajectory(tmp_path / "trajectory.tum"))
    assert measures["queries"] == frames
    assert measures["share_answered_right"] == pytest.approx(answers / frames, abs=1e-5)
    assert measures["share_first_right"] > 0.7


@pytest.mark.parametrize("command", [("map", "info"), ("map", "export")])
def test_a_missing_map_is_named_and_not_made(command, tmp_path, capsys):
    assert localize(*command, tmp_path / "absent.db") == 1
    assert "absent.db" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_info_counts_what_the_file_holds(old_map, capsys):
    assert localize("map", "info", old_map) == 0
    said = capsys.readouterr().out
    assert all(text in said for text in ("version 1", "Nodes: 3, 2 of them", "Loop closures: 1"))


@pytest.fixture(scope="module")
def exported(folder):
    assert localize("map", "export", folder / "map.db", "-o", folder / "export") == 0
    return folder / "export"


def test_gtsam_reads_the_graph_and_finds_it_settled(folder, exported):
    place_map = read_map(folder / "map.db")
    graph, values = gtsam.readG2o(str(exported / "graph.g2o"), True)
    assert (values.size(), graph.size()) == (len(place_map), len(place_map.edges))
    assert values.atPose3(3).matrix() == pytest.approx(place_map.node_poses.poses[3], abs=1e-6)
    assert 0 < graph.error(values) < 6 * graph.size()


def test_the_planes_have_the_floor_at_height_zero(exported):
    header, data = (exported / "planes.ply").read_bytes().split(b"end_header\n", 1)
    count = int(header.split(b"element vertex ")[1].split()[0])
    heights = np.frombuffer(data, [("at", "<f4", 3), ("colour", "u1", 3)], count)["at"][:, 2]
    assert heights.min() > -0.1
    assert np.mean(np.abs(heights) < 0.05) > 0.2
    assert cv2.imread(str(exported / "floor_plan.png")).std() > 10


def test_the_grid_is_free_on_the_way_and_occupied_where_things_stand(building, drives, exported):
    description = yaml.safe_load((exported / "grid.yaml").read_text())
    image = cv2.imread(str(exported / description["image"]), cv2.IMREAD_GRAYSCALE)[::-1]
    occupancy, world_from_map = 1.0 - image / 255.0, drives[0][0].truth
    origin, side = description["origin"][:2], description["resolution"]
    way = world_from_map.inverse().apply(drives[1].ground_truth().positions[3:-1])
    columns, rows = ((way[:, :2] - origin) / side).astype(int).T
    assert (occupancy[rows, columns] < description["free_thresh"]).all()

    cells = np.argwhere(occupancy > description["occupied_thresh"])[:, ::-1]
    points = world_from_map.apply(np.pad(origin + side * (cells + 0.5), ((0, 0), (0, 1))))[:, :2]
    solids = [*building.walls, *(solid for piece in building.furniture for solid in piece.solids)]
    distances = np.min([solid.footprint_distance(points) for solid in solids], axis=0)
    assert len(points) > 200
    assert np.mean(distances < 0.12) > 0.95


def test_the_cloud_has_the_colours_that_the_camera_saw(drives, folder, tmp_path):
    assert localize("run", folder / "first", "--mode", "mapping", "-o", tmp_path) == 0
    assert localize("map", "export", tmp_path / "map.db", "-o", tmp_path) == 0
    data = (tmp_path / "cloud.ply").read_bytes().split(b"end_header\n", 1)[1]
    cloud, first = np.frombuffer(data, [("at", "<f4", 3), ("colour", "u1", 3)]), drives[0][0].frame
    points = drives[0].mount.inverse().apply(cloud["at"].astype(float))
    columns, rows = np.rint(first.camera.project(points)).clip(-1, 9999).astype(int).T
    inside = (points[:, 2] > 0) & (columns >= 0) & (columns < 320) & (rows >= 0) & (rows < 240)
    cells = rows[inside], columns[inside]
    is_seen = np.abs(first.depth[cells] - points[inside, 2]) < 0.05
    errors = cloud["colour"][inside].astype(int) - first.colour[cells]
    assert is_seen.sum() > 5000
    assert np.median(np.abs(errors[is_seen]).max(axis=1)) < 10


def test_a_closure_is_shown_as_two_views(old_map, tmp_path):
    assert localize("map", "export", old_map, "-o", tmp_path) == 0
    (address,) = re.findall(r"image/jpeg;base64,([^\"]+)", (tmp_path / "closures.html").read_text())
    image = cv2.imdecode(np.frombuffer(base64.b64decode(address), np.uint8), cv2.IMREAD_COLOR)
    left, right = image[:, :320], image[:, -320:]
    assert image.shape[1] > 640
    assert min(left.std(), right.std(), cv2.absdiff(left, right).max()) > 20
