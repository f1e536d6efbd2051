# A u-blox receiver, with ublox_gps.
fusion:
  ros__parameters:
    gnss_topics: [ublox_gps_node/fix]
    gnss_velocity_topics: [ublox_gps_node/fix_velocity]

gnss_driver:
  ros__parameters:
    device: /dev/ttyACM0
    uart1.baudrate: 9600
    config_on_startup: false  # Leave the receiver set up as it is.
