# A Pioneer, with ros2aria. Its port, /dev/ttyS0, can be changed only in its source.
base_driver:
  ros__parameters:
    use_sonar: true  # The driver's own default.
