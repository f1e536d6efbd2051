"""Every hypothesis of every single-frame query, one a line."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.formats.table import Column, read_rows
from localization_nodes.formats.tum import line_writer
from localization_nodes.geometry.pose import Pose

_COLUMNS = "time rank is_answer component score x y z qx qy qz qw"
_Hypothesis = tuple[int, float, Pose]  # Component, score and pose.


@dataclass(frozen=True, eq=False)
class QueryResult:
    """The poses, the best first. `is_answered` says that the first was given as the answer."""

    stamp: float
    is_answered: bool
    poses: list[Pose]


@contextmanager
def hypothesis_writer(path: Path) -> Iterator[Callable[[float, bool, Sequence[_Hypothesis]], None]]:
    """Gives `write(stamp, is_answered, hypotheses)`. A query without any gets a line of rank 0."""
    with line_writer(path) as write_line:
        write_line(f"# {_COLUMNS}\n")

        def write(stamp: float, is_answered: bool, hypotheses: Sequence[_Hypothesis]) -> None:
            ranked = list(enumerate(hypotheses, 1)) or [(0, (0, 0.0, Pose.identity()))]
            for rank, (component, score, pose) in ranked:
                numbers = " ".join(
                    f"{x:.6f}" for x in np.append(pose.translation, pose.quaternion())
                )
                flag = int(is_answered and rank == 1)
                write_line(f"{stamp:.6f} {rank} {flag} {component} {score:.2f} {numbers}\n")

        yield write


def read_hypotheses(path: Path) -> list[QueryResult]:
    queries: list[QueryResult] = []
    for number, named in read_rows(path, [Column(name) for name in _COLUMNS.split()]):
        row = list(named.values())
        if row[1] <= 1:
            queries.append(QueryResult(row[0], bool(row[2]), []))
        if not queries or row[1] not in (0, len(queries[-1].poses) + 1) or not any(row[8:]):
            raise InputError(f"{path}, line {number}: expected {_COLUMNS}, in order of rank")
        if row[1]:
            queries[-1].poses.append(Pose.from_quaternion(row[5:8], row[8:]))
    return queries
