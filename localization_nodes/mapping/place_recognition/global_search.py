"""Looks for one view in the whole map: the indices propose, and registration verifies."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.edge_registration import has_true_colour
from localization_nodes.mapping.graph.elements import NodePoses, Placement
from localization_nodes.mapping.index.shape_index import Proposals
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.registration.frame_to_model import MIN_SAMPLES
from localization_nodes.registration.global_registration import ranked_hypotheses
from localization_nodes.registration.icp.solver import COARSE_LEVELS, gauss_newton, refine
from localization_nodes.registration.icp.tie_points import (
    NO_TIE_POINTS,
    count_inliers,
    find_tie_points,
)
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.tiepoints.rigid_fit import RigidFit, fit_rigid

_BY_SHAPE, _BY_COLOUR, _REGISTERED = 18, 3, 3
_VERIFIED = 9  # And more while places look alike.
_ALIKE, _CROWD = 2.0, 3  # Log odds from the best, and places within that.
_WITNESSES = 3
_SAME_PROPOSAL = 0.35, math.radians(12.0)
_SAME_PLACE = 0.25, math.radians(8.0)
_ROUGH = 0.3, math.radians(10.0)
_TIE_WORTH, _MANY_TIES, _CHANCE_TIES = 3.0, 10, 3


@dataclass(frozen=True, eq=False, slots=True)
class Candidate:
    """A coarse place for a view, and how many matched features fit it."""

    placement: Placement
    evidence: Verification
    ties: int

    @property
    def colour_score(self) -> float:
        """Colour only ever adds, so the dark costs nothing."""
        return _TIE_WORTH * math.log1p(max(self.ties - _CHANCE_TIES, 0) / _MANY_TIES)

    @property
    def score(self) -> float:
        """In log odds, against a place that is not in the map."""
        return self.evidence.score + self.colour_score


class PlaceRecognizer:
    """The search for one view among the `allowed` nodes, as the map lies now."""

    def __init__(self, place_map: PlaceMap, view: View, allowed: Array | None = None) -> None:
        self._map, self._view, self._depth = place_map, view, median_depth(view)
        self.layout = place_map.layout
        self._allowed = np.ones(len(self.layout), bool)
        if allowed is not None:
            self._allowed = np.pad(allowed, (0, len(self.layout) - len(allowed)))
        self._ties: dict[int, Array] = {}
        self._proposed: list[Placement] = []

    def of(self, view: View) -> PlaceRecognizer:
        """The search for another view among the same nodes."""
        return PlaceRecognizer(self._map, view, self._allowed)

    def candidates(
        self, known: Sequence[Candidate] = (), hints: Sequence[Placement] = ()
    ) -> list[Candidate]:
        """Distinct places other than the `known` ones, the best first."""
        if len(self._view.samples) < MIN_SAMPLES or not self._allowed.any():
            return []
        found: list[Candidate] = []
        for rank, start in enumerate(chain(hints, self._starts())):
            if len(found) >= _VERIFIED and not _look_alike([*known, *found]):
                break
            same = [each for each in (*known, *found) if self.is_same(start, each.placement)]
            found += [] if same else [self.verify(start)]
            if rank >= len(hints):
                self._proposed.append((same or found)[-1].placement)
        found.sort(key=lambda each: -each.score)
        registered = [better for each in found[:_REGISTERED] for better in self._by_planes(each)]
        self._proposed += [each.placement for each in registered]
        found += registered
        distinct = list(known)
        for each in sorted(found, key=lambda each: -each.score):
            if not any(self.is_same(each.placement, other.placement) for other in distinct):
                distinct.append(each)
        return distinct[len(known) :]

    def verify(self, start: Placement) -> Candidate:
        """Descend from `start`, whose covariance is the prior, and weigh the evidence there."""
        prior = self.layout.in_map(start)
        nodes, models = self._witnesses(start)
        ties = self._ties_to(nodes[0])
        relative = models[0].pose.inverse() @ prior.mean
        is_tied = len(ties) and count_inliers(ties, relative) > 2 * _CHANCE_TIES
        tables = [ties, NO_TIE_POINTS][: len(models)] if is_tied else []
        pose = gauss_newton(self._view, models[:2], prior.mean, prior, COARSE_LEVELS, tables)
        placement = self.layout.relative_to(nodes[0], UncertainPose(pose, prior.covariance))
        agreeing = count_inliers(ties, placement.pose.mean) if len(ties) else 0
        return Candidate(placement, Verification.of(self._view, models, pose), agreeing)

    def polish(self, candidate: Candidate) -> tuple[Placement, int]:
        """The refined place, and the number of directions that the view leaves open."""
        prior = self.layout.in_map(candidate.placement)
        nodes, models = self._witnesses(candidate.placement)
        colour = has_true_colour(self._view, models[0].view)
        alignment = refine(self._view, models, prior.mean, prior, colour)
        if alignment.open_directions and not colour and candidate.ties > 2 * _CHANCE_TIES:
            alignment = refine(self._view, models, prior.mean, prior, colour=True)
        return self.layout.relative_to(nodes[0], alignment.pose), alignment.open_directions

    def has_proposed(self, placement: Placement) -> bool:
        """Whether the indices led to this place by themselves, in the search for candidates."""
        return any(self.is_same(placement, each) for each in self._proposed)

    def is_same(self, a: Placement, b: Placement) -> bool:
        return is_same_place(self.layout, a, b)

    def _starts(self) -> Iterator[Placement]:
        proposals, alike = self._map.propose(self._view, self._allowed, _BY_COLOUR)
        for node in alike:
            fit = fit_rigid(self._map.view(node).features, self._view.features)
            if isinstance(fit, RigidFit):
                yield rough(node, fit.a_from_b.mean)
        yield from self._most_voted(proposals)

    def _most_voted(self, proposals: Proposals) -> Iterator[Placement]:
        """Neighbouring nodes and other corners propose the same place, and add to its votes."""
        poses = self.layout.poses[proposals.nodes] @ proposals.poses
        components, positions = self.layout.components[proposals.nodes], poses[:, :3, 3]
        rotations, lengths = poses[:, :3, :3].reshape(-1, 9), (positions**2).sum(axis=1)
        is_same = components[:, None] == components
        is_same &= lengths[:, None] + lengths - 2 * positions @ positions.T < _SAME_PROPOSAL[0] ** 2
        is_same &= rotations @ rotations.T > 1.0 + 2.0 * math.cos(_SAME_PROPOSAL[1])
        votes = proposals.votes**3
        is_free = np.ones(len(votes), bool)
        for _ in range(_BY_SHAPE):
            if not is_free.any():
                return
            members = is_same[np.argmax(is_free * (is_same @ (votes * is_free)))] & is_free
            best, is_free = int(np.argmax(members)), is_free & ~members
            yield rough(int(proposals.nodes[best]), Pose.from_matrix(proposals.poses[best]))

    def _by_planes(self, candidate: Candidate) -> Iterator[Candidate]:
        """Votes are coarse, and the tree of plane pairs may find a better pose nearby."""
        node, pose = candidate.placement.node, candidate.placement.pose
        for hypothesis in ranked_hypotheses(self._view, self._map.view(node), pose)[:1]:
            if np.linalg.norm(pose.mean.local(hypothesis.mean)) > 0.05:
                yield self.verify(rough(node, hypothesis.mean))

    def _witnesses(self, placement: Placement) -> tuple[list[int], list[PlacedView]]:
        layout, among = self.layout, self._allowed & self.layout.beside(placement.node)
        pose = layout.in_map(placement).mean
        nodes = layout.facing(pose, self._depth, among, _WITNESSES) or [placement.node]
        return nodes, [PlacedView(self._map.view(node), layout.pose(node)) for node in nodes]

    def _ties_to(self, node: int) -> Array:
        if node not in self._ties:
            self._ties[node] = find_tie_points(self._view.features, self._map.view(node).features)
        return self._ties[node]


def _look_alike(candidates: Sequence[Candidate]) -> bool:
    scores = np.array([each.score for each in candidates])
    return bool(np.count_nonzero(scores > max(scores.max() - _ALIKE, 0.0)) >= _CROWD)


def rough(node: int, pose: Pose) -> Placement:
    return Placement(node, UncertainPose.isotropic(pose, *_ROUGH))


def is_same_place(layout: NodePoses, a: Placement, b: Placement) -> bool:
    if layout.components[a.node] != layout.components[b.node]:
        return False
    apart = layout.in_map(a).mean.inverse() @ layout.in_map(b).mean
    return apart.distance < _SAME_PLACE[0] and apart.angle < _SAME_PLACE[1]
