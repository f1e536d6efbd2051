"""Set-up mistakes, made with the simulator: each is named, and the track survives it."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from localization_nodes.fusion.measurements import Fix, Gyro, Heading, LocalFix, Wheels
from localization_nodes.pipeline.fusion_run import fuse
from localization_nodes.recordings.wheel_twists import WheelTwists
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.simulator.outdoor import DATUM, Receiver, outdoor_drive
from localization_nodes.simulator.simulation import START_STAMP
from localization_nodes.stages.fusion import FusionStage

AT_DATUM = FusionSettings(datum=(DATUM.latitude, DATUM.longitude, DATUM.altitude))


@cache
def drive(seed=4):
    receiver = Receiver(0.25, 60.0, 0.15, 0.0)
    return outdoor_drive(seed, 100.0, receiver, outages=((80.0, 90.0),), multipath=(), rate=4)


def changed(kind, change, since=0.0):
    return [
        replace(r, **change(r)) if isinstance(r, kind) and r.stamp >= START_STAMP + since else r
        for r in drive().measurements
    ]


def second_receiver(fixes):
    return [*drive().measurements, *(replace(f, sensor="base") for f in fixes if type(f) is Fix)]


MISTAKES = {
    "": lambda: drive().measurements,
    "wheels km/h": lambda: changed(Wheels, lambda r: {"speed": 3.6 * r.speed}),
    "wheels wheel size": lambda: changed(Wheels, lambda r: {"speed": 0.6 * r.speed}),
    "wheels no sign": lambda: changed(Wheels, lambda r: {"speed": abs(r.speed)}),
    "wheels leaving it out": lambda: changed(Wheels, lambda r: {"speed": 0.0}),
    "wheels clockwise": lambda: changed(Wheels, lambda r: {"yaw_rate": -r.yaw_rate}),
    "gyro degrees": lambda: changed(Gyro, lambda r: {"yaw_rate": math.degrees(r.yaw_rate)}),
    "gyro repeats one value": lambda: changed(Gyro, lambda r: {"yaw_rate": 0.2}, since=40.0),
    "gyro never changes": lambda: changed(Gyro, lambda r: {"yaw_rate": 0.0}),
    "compass clockwise": lambda: changed(Heading, lambda r: {"yaw": math.pi / 2 - r.yaw}),
    "gnss stamps are 7": lambda: changed(Fix, lambda r: {"stamp": r.stamp + 7.1}),
    "base not of this robot": lambda: second_receiver(drive(3).measurements),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_once_and_overcome(mistake, caplog):
    track = fuse(MISTAKES[mistake](), AT_DATUM, smooths=False).filtered
    sensor, _, words = mistake.partition(" ")
    assert [m.partition(":")[0] for m in caplog.messages if words in m] == [sensor] * bool(mistake)
    assert len(caplog.messages) == bool(mistake)
    errors = np.hypot(*track.errors(drive().truth)[track.stamps > START_STAMP + 60].T)
    assert np.sqrt(np.nanmean(errors**2)) < (1.5 if mistake != "wheels leaving it out" else 4.0)


@pytest.mark.parametrize("ahead", [4.0, -4.0, 18.0])
def test_a_receiver_on_its_own_clock_is_placed_by_its_arrivals(ahead):
    stage, readings = FusionStage(AT_DATUM), drive().measurements[:400]
    for reading in readings:
        stamp = reading.stamp + ahead * isinstance(reading, Fix)
        stage.add(replace(reading, stamp=stamp, arrival=reading.stamp + 0.01))
    health, truth = stage.health(), drive().truth[round((stage.time - START_STAMP) * 100)]
    assert not health["wheels"].dropped and "host's clock" in health["gnss"].warning
    assert math.dist(stage.estimate().pose[:2], truth[1:3]) < 1.0


def slalom(twists, in_odom_frame=False, reset_at=None, has_twist=True):
    """Twists that are means over the last 0.1 s, and what is made of them."""
    place, yaw = 0j, 1.0
    for tick in range(60):
        turn = math.copysign(0.7, math.sin(tick / 7))
        place, yaw = place + 0.04 * np.exp(1j * (yaw + turn / 20)), yaw + turn / 10
        place, yaw = (0j, 0.0) if tick == reset_at else (place, yaw)
        given = (0.4 * np.exp(1j * yaw * in_odom_frame), turn) if has_twist else (0j, 0.0)
        yield twists.twist(tick / 10, place, yaw, given)


def test_twists_are_checked_against_their_pose():
    plain, turned = WheelTwists(), WheelTwists()
    assert [*slalom(plain)][-1][0] == 0.4 and not plain.remark
    assert plain.delay == pytest.approx(0.05)
    assert [*slalom(turned, in_odom_frame=True)][-1][0] == pytest.approx(0.4)
    assert "odom frame" in turned.remark
    speeds = [t[0] for t in slalom(WheelTwists(), reset_at=40, has_twist=False) if t]
    assert len(speeds) >= 57 and np.abs(speeds).max() < 0.41


def test_wheels_that_were_left_out_come_back_in_an_outage():
    def wheels(stamp):  # For a while they are nonsense, and then the fixes end.
        return Wheels(stamp, 4.0 + 4.0 * math.sin(stamp) if stamp < 40 else 1.0 + 1e-3 * stamp, 0.0)

    stage = FusionStage(FusionSettings())
    for second in range(200):
        stage.add(wheels(float(second)))
        if second < 40:
            stage.add(LocalFix(second, 1e-3 * second, 0.0, None, (0.1,) * 3))
        if second == 39:
            assert "leaving it out" in stage.health()["wheels"].warning
    assert not stage.health()["wheels"].warning and stage.estimate().twist[0] > 1.0
