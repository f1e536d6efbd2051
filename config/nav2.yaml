# Nav2 (Jazzy) on this package's map, pose and obstacle scan, for a Pioneer 3-DX. See docs/nav2.md.
#   ros2 launch nav2_bringup navigation_launch.py params_file:=THIS_FILE
# Whatever is not named here keeps Nav2's default.

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom

controller_server:
  ros__parameters:
    controller_frequency: 20.0
    failure_tolerance: 0.3
    controller_plugins: [FollowPath]
    # It drives forwards only and turns to face the path, so the camera sees where the robot goes.
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.4
      use_rotate_to_heading: true
      rotate_to_heading_angular_vel: 0.6
      allow_reversing: false
      transform_tolerance: 0.2

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.27
      update_frequency: 5.0
      publish_frequency: 2.0
      rolling_window: true
      width: 6
      height: 6
      resolution: 0.05
      plugins: [obstacle_layer, inflation_layer]
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        # The scan lies at the height of base_link, which may be a little under zero.
        min_obstacle_height: -10.0
        max_obstacle_height: 10.0
        observation_sources: depth
        depth:
          topic: /obstacle_scan
          data_type: LaserScan
          marking: true
          clearing: true
          inf_is_valid: true
          expected_update_rate: 1.0  # Seconds without a scan after which the robot stops.
          min_obstacle_height: -10.0
          max_obstacle_height: 10.0
          # Under the scan's range_max, or free bearings would be marked there.
          obstacle_max_range: 2.2
          raytrace_max_range: 2.4
          # Where the camera's view of the floor begins. Nearer obstacles are remembered.
          raytrace_min_range: 1.4
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.7

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.27
      # There is no map frame until the robot has been placed.
      initial_transform_timeout: 3600.0
      update_frequency: 1.0
      publish_frequency: 1.0
      resolution: 0.05
      track_unknown_space: true
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /map
        map_subscribe_transient_local: true
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        min_obstacle_height: -10.0
        max_obstacle_height: 10.0
        observation_sources: depth
        depth:
          topic: /obstacle_scan
          data_type: LaserScan
          marking: true
          clearing: true
          inf_is_valid: true
          min_obstacle_height: -10.0
          max_obstacle_height: 10.0
          obstacle_max_range: 2.2
          raytrace_max_range: 2.4
          raytrace_min_range: 1.4
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.7

behavior_server:
  ros__parameters:
    robot_base_frame: base_link
    max_rotational_vel: 0.6
    min_rotational_vel: 0.3
    transform_tolerance: 0.2

velocity_smoother:
  ros__parameters:
    max_velocity: [0.4, 0.0, 0.8]
    min_velocity: [-0.15, 0.0, -0.8]

collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    source_timeout: 1.0
    # It would look odom to base up at the present, and wait for the base's next report.
    base_shift_correction: false
    polygons: [approach]
    approach:
      type: polygon
      action_type: approach
      footprint_topic: /local_costmap/published_footprint
      time_before_collision: 1.5
      min_points: 3
    observation_sources: [depth]
    depth:
      type: scan
      topic: obstacle_scan

# The launch file starts this server, which fails without a kind of dock.
docking_server:
  ros__parameters:
    dock_plugins: [charging_dock]
    charging_dock:
      plugin: opennav_docking::SimpleChargingDock
