# Kinect 2 (Xbox One), with kinect2_bridge, at 960x540. Change qhd to sd for 512x424.
/**:
  ros__parameters:
    depth.sensor: kinect2
    recording.depth_topic: kinect2/qhd/image_depth_rect
    recording.colour_topic: kinect2/qhd/image_color_rect

camera_driver:
  ros__parameters:
    publish_tf: true
    fps_limit: 30.0  # Lower it on a slow machine.
