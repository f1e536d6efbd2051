from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.flaws import NO_FLAWS, RigFlaws
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive

EXACT = PIONEER.but(size=(160, 120), rate=2.0, noisy=False, colour=True)
BUILDING = Building.generate(0, 24.0, 0)


def drive(flaws=NO_FLAWS, rig=EXACT):
    return building_drive(BUILDING, rig=rig.but(flaws=flaws))


def test_each_row_is_exposed_at_its_own_time():
    perfect, flawed = drive(), drive(RigFlaws(depth_delay=0.04, colour_delay=0.04, readout=0.06))
    # Bumps make the motion uneven within one readout.
    perfect.floor = flawed.floor = type(perfect.floor)(np.random.default_rng(0), 0.0, 0.0)
    index = int(np.argmax([perfect.wheels_at(stamp).velocity[5] for stamp in perfect.stamps]))
    frame = flawed[index].frame
    for row in (2, 60, 117):
        time = frame.stamp - 0.04 + 0.06 * ((row + 0.5) / 120 - 0.5)
        still = perfect.render(perfect.truth_at(time), frame.stamp)
        assert np.quantile(np.abs(frame.depth[row] - still.depth[row]), 0.9) < 1e-3
        assert np.abs(frame.colour[row].astype(int) - still.colour[row]).mean() < 1.0
    assert np.median(np.abs(frame.depth[2] - perfect[index].frame.depth[2])) > 5e-3


def test_the_true_camera_and_mount_render_while_the_stated_ones_are_reported():
    flaws = RigFlaws.random(1, kinds=["intrinsics", "mount"])
    camera, mount = flaws.true_camera(EXACT.camera), flaws.true_mount(EXACT.mount)
    flawed, calibrated = drive(flaws), drive(rig=replace(EXACT, camera=camera, mount=mount))
    assert flawed[5].frame.depth == pytest.approx(calibrated[5].frame.depth, abs=1e-4)
    assert (flawed[5].frame.camera, flawed.mount) == (EXACT.camera, EXACT.mount)
    assert 1.7 < np.degrees((mount.inverse() @ EXACT.mount).angle) < 3.5
    assert abs(camera.fx / EXACT.camera.fx - 1) == pytest.approx(0.014, abs=0.002)


def test_depth_is_offset_and_bent_by_the_stated_amounts():
    true, read = (drive(f)[5].frame.depth for f in (NO_FLAWS, RigFlaws(inverse_depth_offset=0.013)))
    assert 1 / read[true > 0] - 1 / true[true > 0] == pytest.approx(0.013, abs=1e-5)
    gain, offset = RigFlaws.random(2, kinds=["distortion"]).inverse_depth_errors(EXACT.camera)
    assert np.abs(1 / (gain / 3 + offset) - 3).max() == pytest.approx(0.05, rel=0.03)


def test_flying_pixels_are_few_and_lie_between_surfaces():
    noisy = EXACT.but(noisy=True)
    clean, mixed = (drive(f, noisy)[5].frame.depth for f in (NO_FLAWS, RigFlaws(flying_pixels=1.0)))
    assert 0 < np.mean(clean != mixed) < 0.05
    assert clean[clean > 0].min() <= mixed[mixed > 0].min() <= mixed.max() <= clean.max()


def test_slipping_wheels_count_too_much_in_spells():
    clean, slipping = (
        np.linalg.norm(drive(flaws).drive.wheels.increments[:, :2], axis=1)
        for flaws in (NO_FLAWS, RigFlaws(slips_per_metre=0.2))
    )
    assert 0.01 < np.mean(slipping > 1.04 * clean) < 0.2
    assert np.median(slipping / clean) == pytest.approx(1.0)


def test_an_unknown_kind_is_named():
    with pytest.raises(InputError, match="no such flaw: rust"):
        RigFlaws.random(0, kinds=["rust"])
