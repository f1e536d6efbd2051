import json
from itertools import pairwise

import cv2
import numpy as np
import pytest
from support.matches import CAMERA, MOTION, f1_score, problem, two_views

from localization_nodes.cli.main import main
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.robust.least_squares import refit
from localization_nodes.robust.models.orientation import RelativeOrientation
from localization_nodes.simulator.scenarios import ground_lap
from localization_nodes.simulator.survey import Survey


def judge(folder, *words):
    assert main(["tiepoints", *map(str, words), "-o", str(folder / "out")]) == 0
    inliers = np.array((folder / "out" / "inliers.txt").read_text().split()) == "1"
    return inliers, json.loads((folder / "out" / "model.json").read_text())


def table(folder, rows, header="x1,y1,x2,y2"):
    np.savetxt(folder / "in.csv", rows, "%.4f", ",", header=header, comments="")
    return folder / "in.csv"


@pytest.mark.parametrize("header", ["x1,y1,x2,y2", "U1,V1,U2,V2", ""])
def test_a_table_is_judged_row_by_row(tmp_path, header):
    first, second, true = two_views(outliers=0.5)
    inliers, model = judge(tmp_path, table(tmp_path, np.hstack((first, second)), header))
    assert f1_score(inliers, true) > 0.98
    assert np.shape(model["covariance"]) == (9, 9)
    assert "deletion residual" in (tmp_path / "out" / "report.html").read_text()


def test_calibrated_and_3d_matches_give_the_motion(tmp_path):
    write_camera(tmp_path / "camera.yaml", CAMERA)
    path = table(tmp_path, np.hstack(two_views(outliers=0.3)[:2]))
    _, model = judge(
        tmp_path, path, "--model", "relative_orientation", "--camera", tmp_path / "camera.yaml"
    )
    assert model["translation"] == pytest.approx(MOTION.translation / MOTION.distance, abs=0.02)
    rigid = problem("rigid", outliers=0.3)[0]
    path = table(tmp_path, np.hstack((rigid.first, rigid.second)), "x1,y1,z1,x2,y2,z2")
    _, model = judge(tmp_path, path, "--model", "rigid", "--method", "lts")
    assert model["translation"] == pytest.approx(MOTION.translation, abs=0.005)


def test_a_regression_takes_the_last_column(tmp_path):
    path = table(tmp_path, problem("linear", outliers=0.2)[0].data[:, 1:], "a,b,y")
    _, model = judge(tmp_path, path, "--model", "linear", "--method", "mm")
    assert model["coefficients"] == pytest.approx((1, 2, -3), abs=0.02)


def test_two_images_give_their_homography(tmp_path):
    image, turn = ground_lap()[0].frame.colour, cv2.getRotationMatrix2D((250, 200), 70, 0.8)
    cv2.imwrite(str(tmp_path / "a.png"), image)
    cv2.imwrite(str(tmp_path / "b.png"), cv2.warpAffine(image, turn, (450, 400)))
    cv2.imwrite(str(tmp_path / "blank.png"), 0 * image)
    inliers, model = judge(tmp_path, tmp_path / "a.png", tmp_path / "b.png")
    assert (model["requested"], model["model"]) == ("fundamental", "homography")
    assert np.array(model["matrix"])[:2] == pytest.approx(turn, rel=0.01)
    assert len((tmp_path / "out" / "matches.csv").read_text().split()) == len(inliers) + 1
    assert judge(tmp_path, tmp_path / "a.png", tmp_path / "blank.png")[1]["model"] is None


@pytest.mark.parametrize("count", [1, 200])
def test_no_model_keeps_no_match(tmp_path, capsys, count):
    path = table(tmp_path, np.hstack(two_views(count=count, outliers=1.0)[:2]))
    inliers, model = judge(tmp_path, path)
    assert inliers.tolist() == [False] * count
    assert model["model"] is None
    assert "no model" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "extra", "message"),
    [
        ("x1,y1,x2\n1,2,3\n", [], "y2"),
        ("x1,y1,x2,y2\n1,2,3,nan\n", [], "line 2"),
        ("x1,y1,x2,y2\n1,2,3,1e300\n", [], "line 2"),
        ("1,2,3,4\n", ["--model", "essential"], "--camera"),
        ("1,2,3,4\n", ["--model", "linear"], "header"),
        ("1,2,3,4\n", ["--method", "best"], "ransac"),
    ],
)
def test_bad_input_is_explained(tmp_path, capsys, text, extra, message):
    (tmp_path / "in.csv").write_text(text)
    assert main(["tiepoints", str(tmp_path / "in.csv"), *extra, "-o", str(tmp_path / "out")]) == 1
    assert message in capsys.readouterr().err


def test_the_planned_error_is_that_of_noisy_surveys():
    survey, random = Survey(curved=True, length=12.0, points=30), np.random.default_rng(1)
    stations, layout = survey.stations(), np.random.default_rng(0)
    pairs = [(a, b, survey.tie_points(a, b, layout)) for a, b in pairwise(stations)]
    errors = []
    for _ in range(80):
        pose = stations[0]
        for a, b, points in pairs:
            exact = [survey.camera.project(each.inverse().apply(points)) for each in (a, b)]
            pixels, motion = random.normal(exact, survey.noise), a.inverse() @ b
            start = np.append(motion.rotation, motion.translation / motion.distance)
            found = refit(RelativeOrientation(*pixels, survey.camera), start, np.ones(30), steps=2)
            pose = pose @ Pose(found[:9].reshape(3, 3), motion.distance * found[9:])
        errors.append(stations[-1].local(pose))
    planned = np.sqrt(np.diag(survey.propagate()[-1].covariance))
    assert np.std(errors, axis=0) == pytest.approx(planned, rel=0.25)


@pytest.mark.parametrize("layout", ["grid", "halton", "bands"])
def test_more_overlap_and_points_plan_a_smaller_error(tmp_path, layout):
    ends = []
    for overlap, points in (("60", "25"), ("90", "150")):
        words = ["--layout", layout, "--overlap", overlap, "--points", points, "--path", "curved"]
        assert main(["simulate", "survey", *words, "-o", str(tmp_path)]) == 0
        ends.append(json.loads((tmp_path / "survey.json").read_text())["end"])
    assert 0 < ends[1]["y"] < ends[0]["y"]
    assert main(["simulate", "survey", "--overlap", "0.8", "-o", str(tmp_path)]) == 1
