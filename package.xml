<?xml version="1.0"?>
<package format="3">
  <name>localization_nodes</name>
  <version>0.1.0</version>
  <description>Tells a ground robot where it is, from Kinect depth, GNSS, wheels and vision.</description>
  <maintainer email="maintainers@example.org">The localization_nodes maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>rclpy</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
