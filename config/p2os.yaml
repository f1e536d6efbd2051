# A Pioneer, with p2os_driver. Its topic pose is remapped to odom, as its own launch file does.
base_driver:
  ros__parameters:
    port: /dev/ttyUSB0
    use_sonar: false
