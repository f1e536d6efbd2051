"""The TF tree of a bag."""

from __future__ import annotations

import math
from contextlib import suppress
from copy import deepcopy

from localization_nodes.depth.timeline import Timeline
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.messages import TRANSFORMS, frame_of, pose_of, stamp_of

_SAMPLES_PER_FRAME = 10_000


def other_robots(bag: Bag, topic: str) -> tuple[str, ...]:
    """The namespaces that have a TF of their own, if `topic` lies in another such one."""
    namespaces = {_namespace(name) for name in bag.topics_of(*TRANSFORMS)}
    own = {namespace for namespace in namespaces if topic.startswith(namespace)}
    return tuple(namespaces - own) if own - {"/"} else ()


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0] + "/"


class TransformTree:
    """Frames and their parents. Beyond the times it holds, a moving frame stays where it was."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._poses: dict[str, Timeline[Pose]] = {}
        self._moving: set[str] = set()
        self.topics: dict[str, str] = {}
        """The topic of each moving link, by its child."""

    @staticmethod
    def from_bag(bag: Bag, seconds: float = 10.0, near: str = "") -> TransformTree:
        """All static transforms, and the first `seconds` of the others: enough for mounts.

        Robots in other namespaces than that of the topic `near` may use the same frame names, and
        are left out.
        """
        tree, foreign = TransformTree(), other_robots(bag, near)
        topics = [topic for topic in bag.topics_of(*TRANSFORMS) if not topic.startswith(foreign)]

        def distance(topic: str) -> int:
            namespace = _namespace(topic)
            return -len(namespace) if near.startswith(namespace) else len(namespace)

        owners: dict[str, str] = {}  # Each frame belongs to the nearest namespace that has it.
        for topic in sorted(topics, key=distance):
            is_static, end, namespace = topic.endswith("static"), math.inf, _namespace(topic)
            for _, received, message in bag.messages([topic]):
                end = min(end, received + seconds)
                if received > end and not is_static:
                    break
                for link in message.transforms:
                    if owners.setdefault(link.child_frame_id.lstrip("/"), namespace) != namespace:
                        continue
                    with suppress(InputError):  # tf2 also passes over what is not a pose.
                        stamp = None if is_static else stamp_of(link, received)
                        tree.add(frame_of(link), link.child_frame_id, pose_of(link), stamp)
                    if not is_static:
                        tree.topics[link.child_frame_id.lstrip("/")] = topic
        return tree

    @property
    def frames(self) -> set[str]:
        return {*self._parents, *self._parents.values()}

    def add(self, parent: str, child: str, pose: Pose, stamp: float | None = None) -> None:
        """Without a stamp the transform is static, and replaces any earlier one."""
        child = child.lstrip("/")
        if stamp is None or self._parents.get(child) != parent:
            self._parents[child], self._poses[child] = parent, Timeline(_SAMPLES_PER_FRAME)
        self._poses[child].add(stamp or 0.0, pose)
        (self._moving.discard if stamp is None else self._moving.add)(child)

    def copy(self) -> TransformTree:
        return deepcopy(self)

    def has_reached(self, child: str, stamp: float) -> bool:
        return self._poses[child].has_reached(stamp)

    def moving_links(self, first: str, second: str) -> list[str]:
        """The children of the links between two frames that are not static, from `second` up."""
        chains = [[frame, *self.above(frame)] for frame in (second, first)]
        between = (f for chain in chains for f in chain if not all(f in each for each in chains))
        return [frame for frame in between if frame in self._moving]

    def lookup(self, target: str, source: str, stamp: float = 0.0) -> Pose | None:
        """target_from_source, by default at the start; None if the frames are not connected."""
        above_target = self._ancestors(target.lstrip("/"), stamp)
        for frame, from_source in self._ancestors(source.lstrip("/"), stamp).items():
            if frame in above_target:
                return above_target[frame].inverse() @ from_source
        return None

    def above(self, frame: str) -> list[str]:
        """Its parent, and so on up to the root."""
        return list(self._ancestors(frame, 0.0))[1:]

    def _ancestors(self, frame: str, stamp: float) -> dict[str, Pose]:
        """The pose of `frame` in itself and in each frame above it, nearest first."""
        poses = {frame: Pose.identity()}
        while (parent := self._parents.get(frame)) is not None and parent not in poses:
            (start, pose), *later = self._poses[frame].around(stamp)
            for end, following in later:
                pose = pose.interpolate(following, (stamp - start) / (end - start))
            poses[parent], frame = pose @ poses[frame], parent
        return poses
