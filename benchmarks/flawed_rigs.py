"""Odometry and mapping on rigs that nobody calibrated: `python -m benchmarks.flawed_rigs`.

Each drive is run with self-calibration and plane landmarks, and without, on the same frames.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import chi2

from benchmarks.drives import captures_of
from localization_nodes.depth.capture import Capture
from localization_nodes.evaluation.comparison import compare
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.estimate import MapEstimate
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.motion.estimate import OdometryEstimate
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.pipeline.map_trajectory import MapTrajectory
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.flaws import KINDS, RigFlaws
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop, irregular_loop
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.stages.map_server import MapServer

SWITCHED_OFF = Settings.model_validate(
    {
        "self_calibration": {"enabled": False, "plane_landmarks": False},
        "mapping": {"plane_landmarks": False},
    }
)
RIGS = {
    "perfect": (),
    **{kind: (kind,) for kind in ("intrinsics", "mount", "timing", "distortion", "offset")},
    "all": KINDS,
}
BUILDINGS = {
    "ring": corridor_loop,
    "irregular": irregular_loop,
    "ramp": lambda seed, rig: irregular_loop(seed, rig, ramp_rise=0.3),
}


@dataclass
class MeasuredRun:
    """One chain of stages over a drive. It maps as well if `is_mapping`."""

    settings: Settings
    mount: Pose | None
    is_mapping: bool = True
    odometry: list[OdometryEstimate] = field(default_factory=list)
    in_map: list[MapEstimate] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.server = MapServer(
            self.settings.mapping, PlaceMap(), is_mapping=True, mount=self.mount
        )
        self.in_final_map = MapTrajectory(self.server, is_mapping=True)
        self.chain = StageChain(self.settings, self.mount)

    def add(self, capture: Capture) -> None:
        start = time.process_time()
        self.last = self.chain.process(capture)
        self.seconds.append(time.process_time() - start)
        self.odometry.append(self.last.estimate)
        if self.is_mapping:
            self.in_map.append(self.server.process(self.chain.view, self.last.estimate))
            self.in_final_map.add(replace(self.last, in_map=self.in_map[-1]))

    def odometry_poses(self) -> list[tuple[float, Pose]]:
        return [(each.stamp, each.pose.mean) for each in self.odometry]

    def final_poses(self) -> list[tuple[float, Pose]]:
        self.in_final_map.finish()
        return list(self.in_final_map.poses())

    def share_inside(self, truth: Trajectory) -> float:
        """Of the poses, relative to the first, whose 95% ellipsoid holds the true one."""
        start = truth.at(self.odometry[0].stamp).inverse()
        squares = [e.pose.mahalanobis_squared(start @ truth.at(e.stamp)) for e in self.odometry[1:]]
        return float(np.mean(np.array(squares) < chi2.ppf(0.95, 6)))


def ate(poses: Sequence[tuple[float, Pose]], truth: Trajectory) -> float:
    return compare(Trajectory.from_poses(poses), truth).ate


def height_range(poses: Sequence[tuple[float, Pose]], truth: Trajectory) -> float:
    """Of the error of the height, without any alignment."""
    return float(np.ptp([p.translation[2] - truth.at(t).translation[2] for t, p in poses]))


def measured(
    simulation: Simulation, *settings: Settings, is_mapping: bool = True
) -> list[MeasuredRun]:
    runs = [MeasuredRun(each, simulation.mount, is_mapping) for each in settings]
    for capture in captures_of(simulation):
        for run in runs:
            run.add(capture)
    return runs


def cells(simulation: Simulation, with_peer: bool) -> Iterator[str]:
    truth = simulation.ground_truth()
    runs = measured(simulation, Settings(), *[SWITCHED_OFF] * with_peer)
    for run in runs:
        odometry, final = run.odometry_poses(), run.final_poses()
        heights = max(height_range(odometry, truth), height_range(final, truth))
        yield from (f"{100 * x:.1f}" for x in (ate(odometry, truth), ate(final, truth), heights))
        yield f"{run.share_inside(truth):.0%}"
    if with_peer:
        on, off = (run.seconds[10:] for run in runs)
        yield f"{np.median(on) / np.median(off):.2f}, {np.mean(on) / np.mean(off):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[20, 21, 22])
    parser.add_argument("--sizes", type=float, nargs="+", default=[1.0])
    parser.add_argument("--rigs", choices=RIGS, nargs="+", default=list(RIGS))
    parser.add_argument("--building", choices=BUILDINGS, default="ring")
    parser.add_argument("--rate", type=float, default=3.0)
    parser.add_argument("--width", type=int, default=320)
    parser.add_argument("--colour", action="store_true")
    parser.add_argument("--no-peer", action="store_true", help="skip the run that is switched off")
    options = parser.parse_args()
    figures = ["Odometry, cm", "Mapping, cm", "Height, cm", "Inside 95%"]
    if not options.no_peer:
        figures += [*(f"{each} (off)" for each in figures), "Time over off: median, mean"]
    print("| Rig | Size | Seed |", " | ".join(figures), "|")
    print("|---" * (3 + len(figures)) + "|")
    stated = PIONEER.but(
        size=(options.width, options.width * 3 // 4), rate=options.rate, colour=options.colour
    )
    for name in options.rigs:
        for size in options.sizes:
            for seed in options.seeds:
                rig = stated.but(flaws=RigFlaws.random(seed, size, RIGS[name]))
                row = cells(BUILDINGS[options.building](seed, rig), not options.no_peer)
                print(f"| {name} | {size:g} | {seed} |", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
