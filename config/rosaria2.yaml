# A Pioneer, with rosaria2. It publishes odom, and odom to base_link in TF.
base_driver:
  ros__parameters:
    serial_port: /dev/ttyUSB0
    sonar_enabled: false
