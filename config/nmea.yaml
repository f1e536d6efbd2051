# Any receiver that sends NMEA sentences, with nmea_navsat_driver.
fusion:
  ros__parameters:
    gnss_topics: [fix]
    gnss_velocity_topics: [vel]

gnss_driver:
  ros__parameters:
    port: /dev/ttyUSB1  # The Pioneer has ttyUSB0; names in /dev/serial/by-id never swap.
    baud: 4800  # Many receivers use 9600.
