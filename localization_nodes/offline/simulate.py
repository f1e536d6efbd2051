"""A simulation written to disk while a person waits."""

from pathlib import Path

from localization_nodes.offline.read_ahead import read_ahead
from localization_nodes.pipeline.progress import progress
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.simulation import Simulation


def record_simulation(simulation: Simulation, folder: Path) -> None:
    """Renders on one thread and compresses on another."""
    with (
        read_ahead(simulation) as steps,
        progress(steps, len(simulation), "simulating") as counted,
    ):
        write_bag(folder, simulation, counted)
