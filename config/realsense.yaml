# RealSense D400. Drivers before 4.55 publish under camera/ instead of camera/camera/.
/**:
  ros__parameters:
    depth.sensor: realsense
    recording.depth_topic: camera/camera/aligned_depth_to_color/image_raw
    recording.colour_topic: camera/camera/color/image_raw

camera_driver:
  ros__parameters:
    align_depth.enable: true
    enable_sync: true
    depth_module.depth_profile: 640x480x30
    rgb_camera.color_profile: 640x480x30
    enable_infra1: false
    enable_infra2: false
