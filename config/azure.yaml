# Azure Kinect, with its colour mapped into the depth camera's view.
/**:
  ros__parameters:
    depth.sensor: kinect2
    recording.depth_topic: depth/image_raw
    recording.colour_topic: rgb_to_depth/image_raw

camera_driver:
  ros__parameters:
    depth_mode: NFOV_UNBINNED  # 640x576
    color_enabled: true
    color_resolution: 720P
    fps: 30  # Or 15, or 5.
    point_cloud: false
