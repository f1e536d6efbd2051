"""What counts for a place and against it, and how often."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from benchmarks.drives import relit, without_colour
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.mapping.kidnapping import Continuity, KidnapDetector
from localization_nodes.mapping.map_tracker import MapTracker
from localization_nodes.mapping.place_recognition.multi_hypothesis import PlaceHypothesis
from localization_nodes.mapping.place_recognition.photometric import ColourAgreement
from localization_nodes.mapping.place_recognition.scoring import score_alone, scores_among_rivals
from localization_nodes.mapping.place_recognition.verification import (
    IN_FREE_SPACE,
    TRIM,
    Verification,
)
from localization_nodes.mapping.thumbnail import pack_thumbnail, unpack_thumbnail
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.simulator.scenarios import building_drive
from localization_nodes.stages.plane_segmentation import PlaneSegmentation


@pytest.fixture(scope="module")
def view(building, rig):
    frame = building_drive(building, 11, rig.but(colour=True))[3].frame
    return View.of(frame, PlaneSegmentation(PlaneSettings()).process(frame), None, True)


def verified(view, node):
    return Verification.of(view, [PlacedView(node, Pose.identity())], Pose.identity())


def test_another_look_counts_against_a_place_of_the_same_shape(view):
    by_shape = score_alone(verified(without_colour(view), view))
    assert score_alone(verified(replace(view), view)) > by_shape
    other = replace(view, colour=np.ascontiguousarray(view.colour[::-1, ::-1]))
    assert score_alone(verified(other, view)) < by_shape - 4


def test_a_door_of_another_hue_is_noticed(view):
    repainted = view.colour.copy()
    repainted[20:80, 10:50] = repainted[20:80, 10:50] * (0.4, 0.7, 1.0)
    agreement = verified(replace(view, colour=repainted), view).colour
    inside = 52 * 32 / view.depth.size  # Its rim does not count.
    assert agreement.other_hue == pytest.approx(inside, rel=0.2)


def test_changed_light_is_allowed_for(view):
    by_shape, random = score_alone(verified(without_colour(view), view)), np.random.default_rng(0)
    scores = [score_alone(verified(relit(view, random), view)) for _ in range(20)]
    assert np.quantile(scores, 0.2) > by_shape - 2


def test_in_the_dark_colour_says_nothing(view):
    noise = np.random.default_rng(0).integers(12, size=view.colour.shape, dtype=np.uint8)
    dark = replace(view, colour=noise)
    assert verified(dark, view).colour == verified(view, dark).colour == ColourAgreement()


def test_what_fits_elsewhere_too_counts_for_less(first_day):
    fits = (verified(view, view) for view, _ in first_day.steps[::10])
    fit = max(fits, key=lambda each: np.count_nonzero(each.kinds > TRIM))
    without_objects = replace(fit, verdicts=np.where(fit.kinds > TRIM, IN_FREE_SPACE, fit.verdicts))
    rare = scores_among_rivals([fit, *[without_objects] * 4])[0]
    common = scores_among_rivals([fit, fit, *[without_objects] * 3])[0]
    assert rare > common + 2


def test_the_same_structure_counts_once_and_new_structure_adds(view):
    here, points = MapLocation(0, NO_MOTION), view.samples[:, :3]
    hypothesis = PlaceHypothesis(here)
    for _ in range(10):
        hypothesis = hypothesis.updated(here, points, 3.0)
    assert hypothesis.log_odds == 3.0
    half_new = np.vstack((points, points + 20.0))
    assert hypothesis.updated(here, half_new, 2.0).log_odds == pytest.approx(4.0)


def test_a_better_look_at_the_same_structure_replaces_its_score(view):
    here, points = MapLocation(0, NO_MOTION), view.samples[:, :3]
    likely = PlaceHypothesis(here).rescored(here, points, 3.0)
    refuted = likely.rescored(here, points, -1.0)
    assert refuted.log_odds == -1.0
    assert likely.rescored(here, points + 20.0, -1.0).log_odds == 2.0
    # Once a passer-by has gone, what the view had lost comes back.
    assert refuted.rescored(here, points, 3.0).log_odds == 2.0


@pytest.mark.parametrize(("deviation", "is_taken"), [(0.005, False), (0.1, True)])
def test_tracking_weighs_a_match_against_the_prediction(survey, deviation, is_taken):
    node, off = 10, Pose.from_euler((0.2, 0.0, 0.0), 0.0, 0.0, 0.0)
    predicted = MapLocation(node, UncertainPose.isotropic(off, deviation, 0.01))
    among = np.ones(len(survey.map), bool)
    match = MapTracker(survey.map).track(survey.map.view(node), predicted, among)
    assert (match.location is not None, match.jump is None) == (is_taken, is_taken)


def continuities(views, odometry_lost):
    detector = KidnapDetector()
    return [detector.observe(view, odometry_lost and k == 1) for k, view in enumerate(views)]


def test_a_kidnapping_needs_sustained_evidence(first_day):
    here, there = (first_day.steps[k][0] for k in (5, 60))
    fine, doubtful, broken = Continuity
    assert continuities([here, there, here, here], True) == [fine, doubtful, fine, fine]
    assert continuities([here, *[there] * 4], True) == [fine, doubtful, doubtful, broken, fine]
    # A camera that odometry says is still may be looking at glass.
    assert broken not in continuities([here, *[there] * 10], False)


def test_a_thumbnail_comes_back_small_and_alike(view):
    record = pack_thumbnail(view.colour)
    assert len(record) < 5100
    assert np.abs(unpack_thumbnail(record, 160, 120) - view.colour.astype(int)).mean() < 4
    noise = np.random.default_rng(0).integers(256, size=(120, 160, 3), dtype=np.uint8)
    assert len(pack_thumbnail(noise)) < 5100


def test_a_damaged_or_larger_thumbnail_is_refused_undecoded(view, monkeypatch):
    record = pack_thumbnail(view.colour)
    monkeypatch.delattr(cv2, "imdecode")
    with pytest.raises(InputError, match="checksum"):
        unpack_thumbnail(record[:900] + record[901:], 160, 120)
    with pytest.raises(InputError, match="of its view's size"):
        unpack_thumbnail(record, 80, 60)
