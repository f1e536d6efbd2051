"""The buildings and recordings of the map's benchmarks, and which of them the fit may see."""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

from benchmarks.drives import TrackedDrive
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.flaws import RigFlaws
from localization_nodes.simulator.rig import PIONEER, Rig
from localization_nodes.simulator.scenarios import building_drive, second_drive

RATE = 1.5


@dataclass(frozen=True)
class Site:
    """A simulated building, and the size of the flaws of the rig that drives in it."""

    seed: int
    length: float
    rooms: int
    flaws: float = 1.0

    @property
    def building(self) -> Building:
        return Building.generate(self.seed, self.length, self.rooms)

    @property
    def rig(self) -> Rig:
        rig = PIONEER.but(size=(320, 240), rate=RATE, colour=True)
        return rig.but(flaws=RigFlaws.random(self.seed, size=self.flaws)) if self.flaws else rig


FITTED_SITES = (
    *(Site(0, 40, 2, 0.0), Site(1, 40, 2, 0.0)),
    *(Site(3, 40, 2), Site(10, 36, 0), Site(13, 45, 2), Site(21, 40, 2)),
)
HELD_OUT_SITES = Site(31, 40, 2), Site(32, 50, 3), Site(34, 45, 1)
LARGE_SITE = Site(35, 200, 13)


@dataclass(frozen=True)
class MapData:
    """Tracks each drive once, and keeps it in the `cache` folder if there is one."""

    recordings: Path
    cache: Path | None

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        default = os.environ.get("LOCALIZATION_DATA", "../shared/data")
        parser.add_argument("data", nargs="?", type=Path, default=default, help="the recordings")
        parser.add_argument("--cache", type=Path, help="a folder that keeps work between runs")

    @staticmethod
    def of(arguments: argparse.Namespace) -> "MapData":
        return MapData(arguments.data / "rgbd", arguments.cache)

    def file(self, name: str) -> Path | None:
        return self.cache and self.cache / f"{name}.pkl"

    def recorded(self, name: str) -> TrackedDrive:
        folder = self.recordings / name
        return TrackedDrive.cached(self.file(name), lambda: TrackedDrive.recorded(folder, True))

    def first_day(self, site: Site) -> TrackedDrive:
        """One lap, through every room."""
        drive = building_drive(site.building, site.seed, site.rig, passers_by=site.seed % 2)
        return TrackedDrive.cached(
            self.file(f"b{site.seed}_1"), lambda: TrackedDrive.simulated(drive)
        )

    def second_day(self, site: Site, days_later: int = 0) -> TrackedDrive:
        """A lap from anywhere, with clutter moved, two passers-by and perhaps dimmer light."""
        seed = site.seed + 1000 * days_later
        light, name = (1.0, 0.6, 0.35)[seed % 3], f"b{site.seed}_{2 + days_later}"
        drive = second_drive(site.building, seed, site.rig, passers_by=2, light=light)
        return TrackedDrive.cached(self.file(name), lambda: TrackedDrive.simulated(drive))
