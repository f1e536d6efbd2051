"""Nyarko's global search: the hypothesis tree of plane pairs, against every node in turn."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.index.shape_index import Proposals
from localization_nodes.registration.plane_matching.hypothesis_tree import generate_hypotheses
from localization_nodes.registration.plane_matching.scoring import feature_score

# As in the thesis, a tight prior picks the pairs and a loose one starts the tree.
_PAIR_PRIOR = UncertainPose.isotropic(Pose.identity(), 1.0, math.radians(20.0))
_ROOT_COVARIANCE = UncertainPose.isotropic(Pose.identity(), 10.0, math.radians(20.0)).covariance
_MAX_PROPOSALS = 200


def propose_by_tree(scene: Array, models: list[Array], allowed: Array) -> Proposals:
    """From ranked tables of segments. The votes are the points in segments that match."""
    found = []
    for node in np.flatnonzero(allowed).tolist():
        for each in generate_hypotheses(scene, models[node], _PAIR_PRIOR, _ROOT_COVARIANCE):
            pose = each.mean.matrix()
            found.append((node, pose, feature_score(scene, models[node], pose, each.covariance)))
    found = sorted(found, key=lambda each: -each[2])[:_MAX_PROPOSALS]
    nodes, poses, scores = zip(*found, strict=True) if found else ((), (), ())
    return Proposals(np.array(nodes, np.int64), np.reshape(poses, (-1, 4, 4)), np.array(scores))
