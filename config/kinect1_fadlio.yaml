# Kinect 1, with the original kinect_ros2. Its colour has no stamp, frame or registration.
/**:
  ros__parameters:
    depth.sensor: kinect1
    recording.depth_topic: kinect/depth/image_raw
    recording.colour_topic: none
