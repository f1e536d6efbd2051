# A u-blox receiver, with ublox_gps. Its release 2.3.0 publishes fix, and later ones ublox_gps_node/fix.
fusion:
  ros__parameters:
    gnss_topics: [fix, ublox_gps_node/fix]
    gnss_velocity_topics: [fix_velocity, ublox_gps_node/fix_velocity]

gnss_driver:
  ros__parameters:
    device: /dev/ttyACM0
    uart1.baudrate: 9600
    config_on_startup: false  # Leave the receiver set up as it is.
