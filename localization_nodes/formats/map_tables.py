"""The tables of a map file, to and from a map. docs/map-format.md describes them."""

import math
import sqlite3
from typing import Any

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import Edge, EdgeKind, Node, NodePoses
from localization_nodes.mapping.packing import MAX_BYTES, unpack_view
from localization_nodes.mapping.place_map import PlaceMap, median_depth

APPLICATION_ID = int.from_bytes(b"LNMP", "big")
VERSION = 1

_MAX_NODES, _MAX_EDGES = 200_000, 2_000_000
_MAX_DISTANCE = 1e7
_UPPER = np.triu_indices(6)
_TABLES = {
    "nodes": "id INTEGER PRIMARY KEY, stamp REAL NOT NULL, mount BLOB, view BLOB NOT NULL",
    "poses": "node INTEGER PRIMARY KEY, component INTEGER NOT NULL, pose BLOB NOT NULL",
    "edges": "id INTEGER PRIMARY KEY, first INTEGER NOT NULL, second INTEGER NOT NULL, "
    "kind TEXT NOT NULL, pose BLOB NOT NULL, covariance BLOB NOT NULL",
}


def create_tables(database: sqlite3.Connection) -> None:
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {VERSION}")
    for name, columns in _TABLES.items():
        database.execute(f"CREATE TABLE {name} ({columns})")


def write_tables(database: sqlite3.Connection, place_map: PlaceMap) -> None:
    """Adds the nodes and edges that the file lacks, and replaces all poses."""
    node_poses = place_map.node_poses
    nodes, edges = (
        database.execute(f"SELECT coalesce(max(id) + 1, 0) FROM {table}").fetchone()[0]
        for table in ("nodes", "edges")
    )
    database.executemany(
        "INSERT INTO nodes VALUES (?, ?, ?, ?)",
        (
            (k, node.stamp, node.mount and _pose_bytes(node.mount), node.packed)
            for k, node in enumerate(place_map.nodes[nodes:], nodes)
        ),
    )
    database.executemany(
        "INSERT OR REPLACE INTO poses VALUES (?, ?, ?)",
        (
            (k, int(node_poses.components[k]), _pose_bytes(node_poses.pose(k)))
            for k in range(len(node_poses))
        ),
    )
    database.executemany(
        "INSERT INTO edges VALUES (?, ?, ?, ?, ?, ?)",
        ((k, *_edge_row(edge)) for k, edge in enumerate(place_map.edges[edges:], edges)),
    )


def read_tables(database: sqlite3.Connection) -> PlaceMap:
    """Checks every value. The error says what is wrong, but not with which file."""
    tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
    if missing := _TABLES.keys() - {name for (name,) in tables}:
        raise InputError(f"it has no table {min(missing)}")
    place_map, ranges = PlaceMap(), []
    view = f"CASE WHEN typeof(view) = 'blob' AND length(view) <= {MAX_BYTES} THEN view END"
    for stamp, mount, packed in _rows(database, f"id, stamp, mount, {view}", "nodes", _MAX_NODES):
        if not isinstance(stamp, float) or not math.isfinite(stamp):
            raise InputError("a node's time is not a number")
        ranges.append(median_depth(unpack_view(packed or b"")))
        place_map.nodes.append(Node(stamp, packed, None if mount is None else _pose(mount)))
    placed = _rows(database, "node, component, pose", "poses", _MAX_NODES)
    components = [component for component, _ in placed]
    if len(placed) != len(ranges) or not all(
        isinstance(first, int) and 0 <= first <= node and components[first] == first
        for node, first in enumerate(components)
    ):
        raise InputError("its poses do not fit its nodes")
    poses = np.array([_pose(pose).matrix() for _, pose in placed]).reshape(-1, 4, 4)
    place_map.node_poses = NodePoses(poses, np.array(components, np.int64), np.array(ranges))
    edges = _rows(database, "id, first, second, kind, pose, covariance", "edges", _MAX_EDGES)
    place_map.edges = [_edge(components, *row) for row in edges]
    return place_map


def _rows(database: sqlite3.Connection, columns: str, table: str, most: int) -> list[Any]:
    rows = database.execute(f"SELECT {columns} FROM {table} ORDER BY 1 LIMIT {most + 1}").fetchall()
    if len(rows) > most:
        raise InputError(f"it has more than {most} {table}")
    if any(row[0] != k for k, row in enumerate(rows)):
        raise InputError(f"some of its {table} are missing")
    return [row[1:] for row in rows]


def _edge_row(edge: Edge) -> tuple[int, int, str, bytes, bytes]:
    covariance = edge.pose.covariance[_UPPER].astype("<f8").tobytes()
    return edge.first, edge.second, edge.kind.value, _pose_bytes(edge.pose.mean), covariance


def _edge(components: list[int], first: Any, second: Any, kind: Any, pose: Any, upper: Any) -> Edge:
    are_nodes = all(isinstance(end, int) and 0 <= end < len(components) for end in (first, second))
    if not are_nodes or first == second or components[first] != components[second]:
        raise InputError("an edge does not join two nodes of one component")
    covariance = np.zeros((6, 6))
    covariance[_UPPER] = covariance.T[_UPPER] = _numbers(upper, 21)
    try:
        np.linalg.cholesky(covariance)
        return Edge(first, second, UncertainPose(_pose(pose), covariance), EdgeKind(kind))
    except (np.linalg.LinAlgError, ValueError):
        raise InputError("an edge's kind or covariance is not valid") from None


def _pose_bytes(pose: Pose) -> bytes:
    return np.append(pose.translation, pose.quaternion()).astype("<f8").tobytes()


def _pose(blob: Any) -> Pose:
    numbers = _numbers(blob, 7)
    if abs(numbers[3:] @ numbers[3:] - 1.0) > 1e-6:
        raise InputError("a pose has no unit quaternion")
    return Pose.from_quaternion(numbers[:3], numbers[3:])


def _numbers(blob: Any, count: int) -> Any:
    if isinstance(blob, bytes) and len(blob) == 8 * count:
        numbers = np.frombuffer(blob, "<f8")
        if (np.abs(numbers) < _MAX_DISTANCE**2).all():
            return numbers
    raise InputError(f"a field does not hold {count} finite numbers")
