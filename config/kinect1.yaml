# Kinect 1 (Xbox 360), with matlabbe's fork of kinect_ros2.
/**:
  ros__parameters:
    depth.sensor: kinect1
    recording.depth_topic: kinect/depth_registered/image_raw
    recording.colour_topic: kinect/rgb/image_raw

camera_driver:
  ros__parameters:
    depth_registration: true
