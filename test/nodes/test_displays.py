import numpy as np
from std_msgs.msg import Header

from localization_nodes.nodes.display.path import MAX_PATH_POSES, PathHistory
from localization_nodes.nodes.display.planes import PlaneHues
from localization_nodes.planes.segments import Segmentation
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop
from localization_nodes.stages.plane_segmentation import PlaneSegmentation


def test_planes_keep_their_hues_when_their_order_changes():
    simulation, hues = corridor_loop(rig=PIONEER.but(size=(320, 240), rate=5)), PlaneHues()
    before, after = (
        PlaneSegmentation(PlaneSettings()).process(simulation[k].frame) for k in (20, 21)
    )
    count = len(after.segments)
    labels = np.where(after.labels, count + 1 - after.labels, 0)
    after = Segmentation(after.segments.take(np.arange(count)[::-1]), labels)
    old, new = hues.of(before), hues.of(after)
    assert len(set(new)) == count
    first, second = (simulation[k].truth @ simulation.mount for k in (20, 21))
    for normal, hue in zip(before.segments.normals[:3], old, strict=False):
        same = after.segments.normals[list(new).index(hue)]
        assert (second.rotation @ same) @ (first.rotation @ normal) > 0.99


def test_a_path_is_bounded_and_keeps_both_ends():
    trail = PathHistory()
    for metres in range(10 * MAX_PATH_POSES):
        trail.add(np.array([metres, 0.0, 0.0]))
    positions = [pose.pose.position.x for pose in trail.path(Header()).poses]
    assert len(positions) <= MAX_PATH_POSES
    assert (positions[0], positions[-1]) == (0, 10 * MAX_PATH_POSES - 1)
