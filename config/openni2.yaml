# Xtion, Carmine and other PrimeSense cameras, with openni2_camera.
/**:
  ros__parameters:
    depth.sensor: kinect1
    recording.depth_topic: camera/depth/image_raw
    recording.colour_topic: camera/rgb/image_raw

camera_driver:
  ros__parameters:
    depth_registration: true
    data_skip: 0  # 1 halves the frame rate.
