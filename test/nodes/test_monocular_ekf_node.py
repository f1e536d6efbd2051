import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.nodes.messages.arrays import columns_of, to_camera_info, to_image
from localization_nodes.nodes.messages.poses import to_header, to_odometry, uncertain_pose_of
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop
from localization_nodes.stages.monocular_ekf import MonocularEkf


def test_the_node_gives_the_stages_track_with_a_calibrated_rig_and_no_tf(graph):
    simulation = corridor_loop(
        0, PIONEER.but(size=(240, 180), rate=5.0, colour=True), Pace(duration=5)
    )
    body = simulation.mount @ BODY_FROM_OPTICAL.inverse()
    calibration = {
        "recording.camera_mount": [*map(float, (*body.translation, *body.euler()))],
        "recording.wheel_scale": 0.5,
        "recording.wheel_time_offset": -0.25,
    }
    node = graph.start("monocular_ekf", calibration)
    poses, clouds = (
        graph.listen(Odometry, "odometry/monocular"),
        graph.listen(PointCloud2, "landmarks"),
    )
    odometry, infos = (
        graph.publisher(Odometry, "odom"),
        graph.publisher(CameraInfo, "camera/rgb/camera_info"),
    )
    images = graph.publisher(Image, "camera/rgb/image_raw")
    stage = MonocularEkf(Settings().monocular, Settings().registration.wheels, simulation.mount)
    for count, (frame, wheels, _) in enumerate(simulation, start=1):
        doubled = UncertainPose.exact(Pose(wheels.pose.rotation, 2.0 * wheels.pose.translation))
        odometry.publish(to_odometry(to_header(frame.stamp + 0.25, "odom"), "base_link", doubled))
        header = to_header(frame.stamp, "optical")
        infos.publish(to_camera_info(header, frame.camera))
        images.publish(to_image(header, frame.colour, "rgb8"))
        stage.move(WheelReading(frame.stamp, wheels.pose))
        expected = stage.see(frame.colour, frame.camera)
        graph.wait_for(lambda count=count: len(clouds) == len(poses) == count)

    assert (poses[-1].header.frame_id, poses[-1].child_frame_id) == ("monocular_odom", "base_link")
    assert np.abs(uncertain_pose_of(poses[-1]).mean.local(expected.pose.mean)).max() < 1e-3
    assert 0.3 < poses[-1].twist.twist.linear.x < 0.7
    assert len(columns_of(clouds[-1], "x", "y", "z", "id")) == len(expected.landmarks.ids) > 5
    assert node.stop() == 0
