"""Detection and pose of a rendered target."""

from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.bench import BENCH_CAMERA, bench_target, bench_views
from localization_nodes.stages.marker_pose import MarkerPose


def warm_up(settings: Settings) -> None:
    target, camera = bench_target(), BENCH_CAMERA.resized(1020, 543)
    for image, _, _ in bench_views(target, camera, [10.0], [1.4]):
        MarkerPose(settings.markers, target).process(image, camera)
