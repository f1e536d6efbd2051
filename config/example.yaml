# Copy this, change it, and give it as params_file:=FILE. docs/settings.md lists all settings.
/**:  # For every node of this package. `localize --config FILE` reads these too.
  ros__parameters:
    recording.camera_mount: [0.12, 0, 1.21, 0, 0.35, 0]  # x, y, z, roll, pitch, yaw
    recording.wheel_scale: 1

fusion:  # For one node.
  ros__parameters:
    frequency: 30

base_driver:  # For a driver, under its own names; also camera_driver and gnss_driver.
  ros__parameters:
    serial_port: /dev/ttyUSB0
