"""Simulate a Pioneer with a Kinect, localize it, and write the report."""

import argparse

from localization_nodes.cli.options import add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.offline.files import REPORT
    from localization_nodes.offline.run import run_recording
    from localization_nodes.offline.simulate import record_simulation
    from localization_nodes.recordings.open import open_recording
    from localization_nodes.settings.schema import Settings
    from localization_nodes.simulator.building import Building
    from localization_nodes.simulator.rig import PIONEER
    from localization_nodes.simulator.scenarios import building_drive

    bag, settings = arguments.output / "bag", Settings()
    building = Building.generate(loop_length=40.0, rooms=2)
    print(f"Simulating a drive round a corridor loop and through two rooms: {bag}", flush=True)
    rig = PIONEER.but(size=(320, 240), rate=3.0, colour=True)
    record_simulation(building_drive(building, rig=rig), bag)

    print(f"Localizing, as by: localize run {bag} -o {arguments.output}", flush=True)
    with open_recording(bag, settings.recording) as recording:
        outcome = run_recording(recording, settings, arguments.output)
    print(f"{outcome.headline()}\nReport: {arguments.output / REPORT}")
