"""Place recognition for one view: the indices propose, and geometric verification scores."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.edge_registration import has_registered_colour
from localization_nodes.mapping.graph.elements import MapLocation, NodePoses
from localization_nodes.mapping.index.shape_index import Proposals
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.scoring import (
    ENOUGH_RIVALS,
    score_alone,
    score_of_ties,
    scores_among_rivals,
)
from localization_nodes.mapping.place_recognition.symmetry import fits_only_a_box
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

_SHAPE_PROPOSALS, _COLOUR_PROPOSALS, _TREE_REFINED = 18, 3, 3
_MIN_VERIFIED = 8  # And more under perceptual aliasing.
_SETTLED_LOG_ODDS = 7.0  # A thousand to one.
_ALIASING_LOG_ODDS, _ALIASED_PLACES = 2.0, 3  # So many places this near the best.
_VERIFYING_NODES = 3
_SAME_PROPOSAL = 0.35, math.radians(12.0)
_SAME_PLACE = 0.25, math.radians(8.0)
_NEIGHBOURHOOD = 1.5  # Metres between nodes.
_COARSE_PRIOR = 0.3, math.radians(10.0)
_MIN_TIE_INLIERS = 7


@dataclass(frozen=True, eq=False, slots=True)
class Candidate:
    """A coarse place for a view, its verification there, and its score without rivals."""

    location: MapLocation
    evidence: Verification
    score: float


class PlaceRecognizer:
    """The search for one view among the `allowed` nodes, as the map lies now."""

    def __init__(self, place_map: PlaceMap, view: View, allowed: Array | None = None) -> None:
        self._map, self._view, self._depth = place_map, view, median_depth(view)
        self.node_poses = place_map.node_poses
        self._allowed = self.node_poses.is_active
        if allowed is not None:
            self._allowed &= np.pad(allowed, (0, len(self.node_poses) - len(allowed)))
        self._ties: dict[int, Array] = {}

    def of(self, view: View) -> PlaceRecognizer:
        """The search for another view among the same nodes."""
        return PlaceRecognizer(self._map, view, self._allowed)

    def candidates(
        self, known: Sequence[Candidate] = (), seeds: Sequence[MapLocation] = ()
    ) -> list[Candidate]:
        """Distinct places other than the `known` ones, the best first."""
        if len(self._view.samples) < MIN_SAMPLES or not self._allowed.any():
            return []
        found: list[Candidate] = []
        for start in chain(seeds, self._starts()):
            so_far = [*known, *found]
            if len(found) >= _places_to_verify(so_far) and not _are_aliased(so_far):
                break
            if not any(self.is_same(start, each.location) for each in so_far):
                found.append(self.verify(start))
        found.sort(key=lambda each: -each.score)
        found += [better for each in found[:_TREE_REFINED] for better in self._by_planes(each)]
        distinct = list(known)
        for each in sorted(found, key=lambda each: -each.score):
            if not any(self.is_same(each.location, other.location) for other in distinct):
                distinct.append(each)
        return distinct[len(known) :]

    def verify(self, start: MapLocation) -> Candidate:
        """Coarse ICP from `start`, whose covariance is the prior, and the verification there."""
        prior = self.node_poses.in_map(start)
        nodes, models = self._verifying_nodes(start)
        ties = self._ties_to(nodes[0])
        relative = models[0].pose.inverse() @ prior.mean
        is_tied = len(ties) and count_inliers(ties, relative) >= _MIN_TIE_INLIERS
        tables = [ties, NO_TIE_POINTS][: len(models)] if is_tied else []
        pose = gauss_newton(self._view, models[:2], prior.mean, prior, COARSE_LEVELS, tables)
        location = self.node_poses.relative_to(nodes[0], UncertainPose(pose, prior.covariance))
        inliers = count_inliers(ties, location.pose.mean) if len(ties) else 0
        evidence = Verification.of(self._view, models, pose, inliers)
        return Candidate(location, evidence, score_alone(evidence))

    def scores(self, candidates: Sequence[Candidate]) -> Array:
        """Among each other. A box has other sides of the same shape, so only features count."""
        scores = scores_among_rivals([each.evidence for each in candidates])
        for k in np.flatnonzero(scores > 0.0).tolist():
            if fits_only_a_box(self._view, candidates[k].evidence):
                scores[k] = min(scores[k], score_of_ties(candidates[k].evidence))
        return scores

    def refine(self, candidate: Candidate) -> tuple[MapLocation, int]:
        """The refined place, and the number of degenerate directions."""
        prior = self.node_poses.in_map(candidate.location)
        nodes, models = self._verifying_nodes(candidate.location)
        colour = has_registered_colour(self._view, models[0].view)
        alignment = refine(self._view, models, prior.mean, prior, colour)
        inliers = candidate.evidence.tie_inliers
        if alignment.open_directions and not colour and inliers >= _MIN_TIE_INLIERS:
            alignment = refine(self._view, models, prior.mean, prior, colour=True)
        return self.node_poses.relative_to(nodes[0], alignment.pose), alignment.open_directions

    def points_at(self, location: MapLocation) -> Array:
        """The view's samples in the map's frame."""
        return self.node_poses.in_map(location).mean.apply(self._view.samples[:, :3])

    def is_same(self, a: MapLocation, b: MapLocation) -> bool:
        return is_same_place(self.node_poses, a, b)

    def _starts(self) -> Iterator[MapLocation]:
        is_done = np.zeros(len(self.node_poses), bool)
        for node in self._map.propose_by_colour(self._view, self._allowed, _COLOUR_PROPOSALS):
            fit = is_done[node] or fit_rigid(self._map.view(node).features, self._view.features)
            if isinstance(fit, RigidFit):
                # Its neighbours would only give the same pose again.
                is_near = self.node_poses.offsets(self.node_poses.pose(node))[0] < _NEIGHBOURHOOD
                is_done |= is_near & self.node_poses.in_component_of(node)
                yield with_coarse_prior(node, fit.a_from_b.mean)
        ranked = map(self._most_voted, self._map.propose_by_shape(self._view, self._allowed))
        yield from filter(None, chain.from_iterable(zip_longest(*ranked)))

    def _most_voted(self, proposals: Proposals) -> Iterator[MapLocation]:
        """Neighbouring nodes and other plane pairs propose the same place, and add to its votes."""
        poses = self.node_poses.poses[proposals.nodes] @ proposals.poses
        components, positions = self.node_poses.components[proposals.nodes], poses[:, :3, 3]
        rotations, lengths = poses[:, :3, :3].reshape(-1, 9), (positions**2).sum(axis=1)
        is_same = components[:, None] == components
        is_same &= lengths[:, None] + lengths - 2 * positions @ positions.T < _SAME_PROPOSAL[0] ** 2
        is_same &= rotations @ rotations.T > 1.0 + 2.0 * math.cos(_SAME_PROPOSAL[1])
        votes = proposals.votes**3
        is_free = np.ones(len(votes), bool)
        for _ in range(_SHAPE_PROPOSALS):
            if not is_free.any():
                return
            members = is_same[np.argmax(is_free * (is_same @ (votes * is_free)))] & is_free
            best, is_free = int(np.argmax(members)), is_free & ~members
            yield with_coarse_prior(
                int(proposals.nodes[best]), Pose.from_matrix(proposals.poses[best])
            )

    def _by_planes(self, candidate: Candidate) -> Iterator[Candidate]:
        """Votes are coarse, and the hypothesis tree may find a better pose nearby."""
        node, pose = candidate.location.node, candidate.location.pose
        for hypothesis in ranked_hypotheses(self._view, self._map.view(node), pose)[:1]:
            if np.linalg.norm(pose.mean.local(hypothesis.mean)) > 0.05:
                yield self.verify(with_coarse_prior(node, hypothesis.mean))

    def _verifying_nodes(self, location: MapLocation) -> tuple[list[int], list[PlacedView]]:
        node_poses = self.node_poses
        among = self._allowed & node_poses.in_component_of(location.node)
        pose = node_poses.in_map(location).mean
        nodes = node_poses.covisible(pose, self._depth, among, _VERIFYING_NODES) or [location.node]
        return nodes, [PlacedView(self._map.view(node), node_poses.pose(node)) for node in nodes]

    def _ties_to(self, node: int) -> Array:
        if node not in self._ties:
            self._ties[node] = find_tie_points(self._view.features, self._map.view(node).features)
        return self._ties[node]


def _places_to_verify(candidates: Sequence[Candidate]) -> int:
    """Once features have settled the place, rivals serve only to tell what is rare."""
    is_settled = any(
        each.score > _SETTLED_LOG_ODDS and each.evidence.tie_inliers >= _MIN_TIE_INLIERS
        for each in candidates
    )
    return ENOUGH_RIVALS + 1 if is_settled else _MIN_VERIFIED


def _are_aliased(candidates: Sequence[Candidate]) -> bool:
    scores = np.array([each.score for each in candidates])
    return bool(
        np.count_nonzero(scores > max(scores.max() - _ALIASING_LOG_ODDS, 0.0)) >= _ALIASED_PLACES
    )


def with_coarse_prior(node: int, pose: Pose) -> MapLocation:
    return MapLocation(node, UncertainPose.isotropic(pose, *_COARSE_PRIOR))


def is_same_place(node_poses: NodePoses, a: MapLocation, b: MapLocation) -> bool:
    if node_poses.components[a.node] != node_poses.components[b.node]:
        return False
    node_distance = math.dist(node_poses.poses[a.node, :3, 3], node_poses.poses[b.node, :3, 3])
    if node_distance > a.pose.mean.distance + b.pose.mean.distance + _SAME_PLACE[0]:
        return False
    apart = node_poses.in_map(a).mean.inverse() @ node_poses.in_map(b).mean
    return apart.distance < _SAME_PLACE[0] and apart.angle < _SAME_PLACE[1]
