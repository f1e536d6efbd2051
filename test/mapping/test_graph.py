import math
from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.drift import DriftModel
from localization_nodes.mapping.graph.elements import (
    NO_MOTION,
    Edge,
    EdgeKind,
    MapLocation,
    NodePoses,
)
from localization_nodes.mapping.graph.optimization import optimize
from localization_nodes.mapping.index.inverted_index import COUNT, START, InvertedIndex

RING = [
    Pose.from_euler((5 * math.cos(turn), 5 * math.sin(turn), 0.0), 0.0, 0.0, turn)
    for turn in np.linspace(0.0, math.tau, 40, endpoint=False)
]


def edge(first, second, kind=EdgeKind.OVERLAP, error=(0.0,) * 6):
    pose = (RING[first].inverse() @ RING[second]).retract(np.array(error))
    return Edge(first, second, UncertainPose.isotropic(pose, 0.01, 0.005), kind)


def chained(edges):
    poses = [RING[0]]
    for each in edges:
        poses.append(poses[-1] @ each.pose.mean)
    return np.array([pose.matrix() for pose in poses])


def node_poses_of(poses, components=None):
    components = np.zeros(len(poses), int) if components is None else np.array(components)
    return NodePoses(poses, components, np.ones(len(poses)), np.full(len(poses), -1))


def worst_error(poses):
    return np.linalg.norm(poses[:, :3, 3] - [pose.translation for pose in RING], axis=1).max()


def test_a_closure_takes_out_the_drift_and_a_wrong_edge_does_no_harm():
    steps = [edge(k, k + 1, EdgeKind.ODOMETRY, (0, 0, 0, 0, 0, 0.005)) for k in range(39)]
    drifted, edges = chained(steps), [*steps, edge(0, 39, EdgeKind.LOOP)]
    assert worst_error(drifted) > 0.9
    closed = optimize(drifted, edges, [0])
    assert worst_error(closed) < 0.08
    assert closed[0] == pytest.approx(drifted[0])
    wrong = edge(5, 25, error=(3.0, 0, 0, 0, 0, 0))
    assert worst_error(optimize(closed, [*edges, wrong], [0])) < 0.12


def test_edges_are_weighed_axis_by_axis():
    def along(shift, variances):
        pose = UncertainPose(Pose(np.eye(3), np.array(shift)), np.diag([*variances, 1, 1, 1.0]))
        return Edge(0, 1, pose, EdgeKind.OVERLAP)

    edges = [along((1.0, 0, 0), (0.25, 1.0, 1.0)), along((0, 1.0, 0), (1.0, 0.25, 1.0))]
    found = optimize(np.tile(np.eye(4), (2, 1, 1)), edges, [0])
    assert found[1, :3, 3] == pytest.approx((0.8, 0.8, 0.0), abs=0.05)


def test_the_drift_bounds_the_spread_of_random_walks():
    steps, random = [edge(k, k + 1) for k in range(20)], np.random.default_rng(0)
    deviations = np.repeat((0.01, 0.005), 3)
    ends = [
        chained([edge(k, k + 1, error=random.normal(0, deviations)) for k in range(20)])[-1, :3, 3]
        for _ in range(100)
    ]
    spread = math.sqrt(np.linalg.eigvalsh(np.cov(np.transpose(ends)))[-1])
    drift = DriftModel().around(MapLocation(20, NO_MOTION), steps, node_poses_of(chained(steps)))
    assert spread * 0.85 < drift.metres[0] < spread * 2
    assert drift.is_small[19]
    assert not drift.is_small[0]


def test_joining_moves_the_younger_component_and_nodes_added_meanwhile():
    elsewhere = Pose.from_euler((9.0, -4.0, 3.0), 0.0, 0.0, 2.0)
    poses = np.array([((elsewhere @ p) if k >= 20 else p).matrix() for k, p in enumerate(RING)])
    now = node_poses_of(poses, [0] * 20 + [20] * 20)
    earlier = replace(now, poses=poses[:30], components=now.components[:30], ranges=now.ranges[:30])
    for closure in (edge(3, 25), edge(25, 3)):
        revised = now.revised(earlier.joined(closure))
        assert worst_error(revised.poses) < 1e-9
        assert not revised.components.any()


def test_postings_agree_with_a_dictionary():
    index, expected, random = InvertedIndex(50), {}, np.random.default_rng(0)
    for _ in range(30):
        words, values = random.integers(50, size=200), random.integers(10**6, size=200)
        index.add(words, values)
        for word, value in zip(words, values, strict=True):
            expected.setdefault(word, []).append(value)
    for word, values in expected.items():
        start, count = index.lists[word, [START, COUNT]]
        assert index.pool[start : start + count].tolist() == values
