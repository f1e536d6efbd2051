"""The tables of a map file, to and from a map. docs/map-format.md describes them."""

import math
import sqlite3
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import Edge, EdgeKind, MappingRun, Node, NodePoses
from localization_nodes.mapping.packing import MAX_BYTES
from localization_nodes.mapping.place_map import PlaceMap, median_depth, unpack_with_colour

Item = TypeVar("Item")

APPLICATION_ID = int.from_bytes(b"LNMP", "big")
VERSION = 2

_MAX_NODES, _MAX_EDGES = 200_000, 2_000_000
_MAX_DISTANCE = 1e7
_UPPER = np.triu_indices(6)
_VERSION_1_TABLES = {
    "nodes": "id INTEGER PRIMARY KEY, stamp REAL NOT NULL, mount BLOB, view BLOB NOT NULL",
    "poses": "node INTEGER PRIMARY KEY, component INTEGER NOT NULL, pose BLOB NOT NULL",
    "edges": "id INTEGER PRIMARY KEY, first INTEGER NOT NULL, second INTEGER NOT NULL, "
    "kind TEXT NOT NULL, pose BLOB NOT NULL, covariance BLOB NOT NULL",
}
_VERSION_2_TABLES = {
    "runs": "id INTEGER PRIMARY KEY, first_node INTEGER NOT NULL, poses_before BLOB, "
    "calibration_before TEXT NOT NULL",
    "properties": "name TEXT PRIMARY KEY, value TEXT NOT NULL",
}
_VERSION_2_COLUMNS = {
    "nodes": "thumbnail BLOB",
    "poses": "successor INTEGER",
    "edges": "log_odds REAL",
}


def create_tables(database: sqlite3.Connection) -> None:
    """Those of version 1. The first write migrates them, as it does an old file's."""
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute("PRAGMA user_version = 1")
    for name, columns in _VERSION_1_TABLES.items():
        database.execute(f"CREATE TABLE {name} ({columns})")


def version_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def write_tables(database: sqlite3.Connection, place_map: PlaceMap, stored: PlaceMap) -> None:
    """Writes what differs from the map that is `stored` in the file, and all poses."""
    stored_runs = stored.runs
    if version_of(database) == 1:
        _migrate_to_version_2(database)
        stored_runs = []
    _write_rows(database, "nodes", place_map.nodes, stored.nodes, _node_row)
    _write_rows(database, "edges", place_map.edges, stored.edges, _edge_row)
    _write_rows(database, "runs", place_map.runs, stored_runs, _run_row)
    node_poses = place_map.node_poses
    columns = zip(node_poses.components.tolist(), node_poses.successors.tolist(), strict=True)
    database.execute("DELETE FROM poses")
    database.executemany(
        "INSERT INTO poses VALUES (?, ?, ?, ?)",
        (
            (k, component, _pose_bytes(node_poses.pose(k)), None if successor < 0 else successor)
            for k, (component, successor) in enumerate(columns)
        ),
    )
    database.execute("REPLACE INTO properties VALUES ('calibration', ?)", [place_map.calibration])


def read_tables(database: sqlite3.Connection) -> PlaceMap:
    """Checks every value. The error says what is wrong, but not with which file."""
    is_old = version_of(database) == 1
    tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
    expected = {*_VERSION_1_TABLES, *(() if is_old else _VERSION_2_TABLES)}
    if missing := expected - {name for (name,) in tables}:
        raise InputError(f"it has no table {min(missing)}")
    thumbnail, successor, log_odds = (
        ["NULL"] * 3 if is_old else (column.split()[0] for column in _VERSION_2_COLUMNS.values())
    )
    place_map, ranges = PlaceMap(), []
    columns = f"id, stamp, mount, {_bounded('view')}, {_bounded(thumbnail)}"
    for stamp, mount, packed, colour in _rows(database, columns, "nodes", _MAX_NODES):
        if not isinstance(stamp, float) or not math.isfinite(stamp):
            raise InputError("a node's time is not a number")
        node = Node(stamp, packed or b"", None if mount is None else _pose(mount), colour or b"")
        ranges.append(median_depth(unpack_with_colour(node.packed, node.thumbnail)))
        place_map.nodes.append(node)
    placed = _rows(database, f"node, component, pose, {successor}", "poses", _MAX_NODES)
    place_map.node_poses = _node_poses(placed, ranges)
    components = place_map.node_poses.components.tolist()
    columns = f"id, first, second, kind, pose, covariance, {log_odds}"
    place_map.edges = [
        _edge(components, row) for row in _rows(database, columns, "edges", _MAX_EDGES)
    ]
    if is_old:
        place_map.runs = _runs_by_odometry(place_map)
    else:
        place_map.runs = _runs(database, len(place_map))
        row = database.execute("SELECT value FROM properties WHERE name = 'calibration'").fetchone()
        place_map.calibration = _text(row and row[0])
    return place_map


def _migrate_to_version_2(database: sqlite3.Connection) -> None:
    for name, columns in _VERSION_2_TABLES.items():
        database.execute(f"CREATE TABLE {name} ({columns})")
    for name, column in _VERSION_2_COLUMNS.items():
        database.execute(f"ALTER TABLE {name} ADD COLUMN {column}")
    database.execute("PRAGMA user_version = 2")


def _write_rows(
    database: sqlite3.Connection,
    table: str,
    items: Sequence[Item],
    stored: Sequence[Item],
    row_of: Callable[[Item], tuple[Any, ...]],
) -> None:
    database.execute(f"DELETE FROM {table} WHERE id >= ?", [len(items)])
    for k, item in enumerate(items):
        if k >= len(stored) or item is not stored[k]:
            row = k, *row_of(item)
            database.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _bounded(column: str) -> str:
    """A value that is no blob, or too long, reads as one byte, which no unpacking accepts."""
    fits = f"{column} IS NULL OR typeof({column}) = 'blob' AND length({column}) <= {MAX_BYTES}"
    return f"CASE WHEN {fits} THEN {column} ELSE x'00' END"


def _node_poses(rows: list[Any], ranges: list[float]) -> NodePoses:
    components = [row[0] for row in rows]
    if len(rows) != len(ranges) or not all(
        isinstance(first, int) and 0 <= first <= node and components[first] == first
        for node, first in enumerate(components)
    ):
        raise InputError("its poses do not fit its nodes")
    successors = [-1 if row[2] is None else row[2] for row in rows]
    if not all(isinstance(each, int) and -1 <= each < len(rows) for each in successors):
        raise InputError("a node's successor is not a node")
    if set(components) != {components[k] for k, each in enumerate(successors) if each < 0}:
        raise InputError("all nodes of a component have successors")
    poses = np.array([_pose(row[1]).matrix() for row in rows]).reshape(-1, 4, 4)
    return NodePoses(
        poses, np.array(components, np.int64), np.array(ranges), np.array(successors, np.int64)
    )


def _runs_by_odometry(place_map: PlaceMap) -> list[MappingRun]:
    """Version 1 did not record runs, but no odometry leads to a run's first node."""
    reached = {edge.second for edge in place_map.edges if edge.kind is EdgeKind.ODOMETRY}
    return [MappingRun(k) for k in range(len(place_map)) if not k or k not in reached]


def _runs(database: sqlite3.Connection, nodes: int) -> list[MappingRun]:
    rows = _rows(database, "id, first_node, poses_before, calibration_before", "runs", _MAX_NODES)
    starts = [*(row[0] for row in rows), nodes]
    are_numbers = all(isinstance(start, int) for start in starts)
    if not are_numbers or starts[0] != 0 or any(a >= b for a, b in pairwise(starts)):
        raise InputError("its runs do not fit its nodes")
    return [
        MappingRun(first, None if poses is None else _poses(poses, first), _text(calibration))
        for first, poses, calibration in rows
    ]


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError("a calibration is missing, or is not text")
    return value


def _rows(database: sqlite3.Connection, columns: str, table: str, most: int) -> list[Any]:
    rows = database.execute(f"SELECT {columns} FROM {table} ORDER BY 1 LIMIT {most + 1}").fetchall()
    if len(rows) > most:
        raise InputError(f"it has more than {most} {table}")
    if any(row[0] != k for k, row in enumerate(rows)):
        raise InputError(f"some of its {table} are missing")
    return [row[1:] for row in rows]


def _node_row(node: Node) -> tuple[Any, ...]:
    return node.stamp, node.mount and _pose_bytes(node.mount), node.packed, node.thumbnail or None


def _edge_row(edge: Edge) -> tuple[Any, ...]:
    pose, covariance = _pose_bytes(edge.pose.mean), edge.pose.covariance[_UPPER].astype("<f8")
    return *edge.ends, edge.kind.value, pose, covariance.tobytes(), edge.log_odds or None


def _run_row(run: MappingRun) -> tuple[Any, ...]:
    poses = run.poses_before
    packed = None if poses is None else b"".join(_pose_bytes(Pose.from_matrix(p)) for p in poses)
    return run.first_node, packed, run.calibration_before


def _edge(components: list[int], row: Any) -> Edge:
    first, second, kind, pose, upper, log_odds = row
    if not isinstance(log_odds, float | None):
        raise InputError("an edge's log odds are not a number")
    are_nodes = all(isinstance(end, int) and 0 <= end < len(components) for end in (first, second))
    if not are_nodes or first == second or components[first] != components[second]:
        raise InputError("an edge does not join two nodes of one component")
    covariance = np.zeros((6, 6))
    covariance[_UPPER] = covariance.T[_UPPER] = _numbers(upper, 21)
    try:
        np.linalg.cholesky(covariance)
        measured = UncertainPose(_pose(pose), covariance)
        return Edge(first, second, measured, EdgeKind(kind), log_odds or 0.0)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError("an edge's kind or covariance is not valid") from None


def _pose_bytes(pose: Pose) -> bytes:
    return np.append(pose.translation, pose.quaternion()).astype("<f8").tobytes()


def _pose(blob: Any) -> Pose:
    numbers = _numbers(blob, 7)
    if abs(numbers[3:] @ numbers[3:] - 1.0) > 1e-6:
        raise InputError("a pose has no unit quaternion")
    return Pose.from_quaternion(numbers[:3], numbers[3:])


def _poses(blob: Any, count: int) -> Array:
    rows = _numbers(blob, 7 * count).reshape(-1, 7)
    return np.array([_pose(row.tobytes()).matrix() for row in rows]).reshape(-1, 4, 4)


def _numbers(blob: Any, count: int) -> Any:
    if isinstance(blob, bytes) and len(blob) == 8 * count:
        numbers = np.frombuffer(blob, "<f8")
        if (np.abs(numbers) < _MAX_DISTANCE**2).all():
            return numbers
    raise InputError(f"a field does not hold {count} finite numbers")
