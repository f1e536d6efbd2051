"""The whole suite on a simulated robot."""

from collections.abc import Callable
from pathlib import Path

from localization_nodes.offline import files
from localization_nodes.offline.run import run_recording
from localization_nodes.offline.simulate import record_simulation
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.flaws import RigFlaws
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive, second_drive


def run_demo(output: Path, say: Callable[[str], None]) -> None:
    building, settings = Building.generate(loop_length=40.0, rooms=2), Settings()
    rig = PIONEER.but(size=(320, 240), rate=2.0, colour=True, flaws=RigFlaws.random(1))
    bag, map_file, second = output / "bag", output / "demo_map.db", output / "second_drive"

    say(f"Simulating a drive round a corridor loop and through two rooms: {bag}")
    say("Nobody has calibrated this robot. For a perfect one: localize simulate --flaws 0")
    record_simulation(building_drive(building, rig=rig), bag)
    say(f"Mapping, as by: localize run {bag} --mode mapping --map {map_file} -o {output}")
    map_file.unlink(missing_ok=True)
    with open_recording(bag, settings.recording) as recording:
        outcome = run_recording(recording, settings, output, map_file, is_mapping=True)
    say(f"{outcome.headline()}\nReport: {output / files.REPORT}")

    bag = second / "bag"
    say(f"Simulating a drive from an unknown start, with furniture moved, and a kidnapping: {bag}")
    pace = Pace(duration=40.0, kidnap_at=20.0)
    record_simulation(second_drive(building, 1, rig, pace, passers_by=1), bag)
    say(f"Localizing, as by: localize run {bag} --map {map_file} -o {second}")
    with open_recording(bag, settings.recording) as recording:
        outcome = run_recording(recording, settings, second, map_file)
    say(f"{outcome.headline()}\nReport: {second / files.REPORT}")
