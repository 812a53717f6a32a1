# Nav2 on splat_slam_ros, for a round robot with a differential drive and a camera that looks ahead.
# navigation.launch.py starts Nav2 with this file. See docs/nav2.md.
#
# Every node has use_sim_time, because Humble's launch files only change keys that are there.

bt_navigator:
  ros__parameters:
    use_sim_time: false
    global_frame: map
    robot_base_frame: base_link
    # It is published with or without wheels.
    odom_topic: /splat_slam/odom
    transform_tolerance: 0.5
    bt_loop_duration: 50
    # Milliseconds. Mapping keeps the processor busy, so servers answer late at times.
    default_server_timeout: 1000
    wait_for_service_timeout: 10000
    error_code_names: [compute_path_error_code, follow_path_error_code]

controller_server:
  ros__parameters:
    use_sim_time: false
    enable_stamped_cmd_vel: false
    odom_topic: /splat_slam/odom
    controller_frequency: 15.0
    costmap_update_timeout: 2.0
    failure_tolerance: 1.0
    min_x_velocity_threshold: 0.001
    min_y_velocity_threshold: 0.5
    min_theta_velocity_threshold: 0.001
    progress_checker_plugins: [progress_checker]
    goal_checker_plugins: [goal_checker]
    controller_plugins: [FollowPath]
    progress_checker:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.2
      movement_time_allowance: 15.0
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.06
      yaw_goal_tolerance: 0.25
      stateful: true
    # It turns on the spot and then drives forwards, so the camera sees the way first.
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.4
      lookahead_dist: 0.45
      transform_tolerance: 0.5
      allow_reversing: false
      use_rotate_to_heading: true
      rotate_to_heading_min_angle: 0.6
      rotate_to_heading_angular_vel: 0.8
      # The velocity smoother limits acceleration. This limit starts from the measured speed.
      max_angular_accel: 15.0
      min_approach_linear_velocity: 0.08
      approach_velocity_scaling_dist: 0.4
      max_allowed_time_to_collision_up_to_carrot: 0.7
      regulated_linear_scaling_min_radius: 0.6
      regulated_linear_scaling_min_speed: 0.15
      cost_scaling_dist: 0.3
      inflation_cost_scaling_factor: 3.0

planner_server:
  ros__parameters:
    use_sim_time: false
    expected_planner_frequency: 1.0
    costmap_update_timeout: 5.0
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      tolerance: 0.1
      # The floor between a robot and the bottom of its image is unknown until it has driven there.
      allow_unknown: true

behavior_server:
  ros__parameters:
    use_sim_time: false
    enable_stamped_cmd_vel: false
    local_frame: odom
    global_frame: map
    robot_base_frame: base_link
    transform_tolerance: 0.5
    behavior_plugins: [spin, backup, wait]
    spin:
      plugin: nav2_behaviors::Spin
    backup:
      plugin: nav2_behaviors::BackUp
    wait:
      plugin: nav2_behaviors::Wait
    max_rotational_vel: 0.8
    min_rotational_vel: 0.3
    rotational_acc_lim: 2.5

velocity_smoother:
  ros__parameters:
    use_sim_time: false
    enable_stamped_cmd_vel: false
    odom_topic: /splat_slam/odom
    smoothing_frequency: 20.0
    max_velocity: [0.4, 0.0, 0.8]
    min_velocity: [-0.15, 0.0, -0.8]
    max_accel: [1.0, 0.0, 2.5]
    max_decel: [-1.5, 0.0, -2.5]

# It also stops the robot when the camera or the tracking node falls silent.
collision_monitor:
  ros__parameters:
    use_sim_time: false
    enable_stamped_cmd_vel: false
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    transform_tolerance: 0.3
    source_timeout: 1.0
    # Without wheels, odom is as old as the last image, so a look-up at the present would fail.
    base_shift_correction: false
    polygons: [FootprintApproach]
    FootprintApproach:
      type: polygon
      action_type: approach
      footprint_topic: local_costmap/published_footprint
      time_before_collision: 1.2
      simulation_time_step: 0.1
      min_points: 3
    observation_sources: [scan]
    scan:
      type: scan
      topic: /splat_slam/scan

local_costmap:
  local_costmap:
    ros__parameters:
      use_sim_time: false
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.22
      transform_tolerance: 0.5
      update_frequency: 5.0
      publish_frequency: 2.0
      rolling_window: true
      width: 4
      height: 4
      resolution: 0.05
      # The static layer keeps what the camera saw earlier and now has beside or behind it.
      plugins: ["static_layer", "obstacle_layer", "inflation_layer"]
      static_layer:
        plugin: "nav2_costmap_2d::StaticLayer"
        map_subscribe_transient_local: true
      obstacle_layer:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        # The clouds are already cut to a band above the ground. Nav2 measures its own limits in
        # odom, which is wrong on a ramp, so they are opened wide, for the layer and each source.
        min_obstacle_height: -100.0
        max_obstacle_height: 100.0
        observation_sources: obstacles ground
        obstacles:
          topic: /splat_slam/obstacles
          data_type: PointCloud2
          marking: true
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 3.0
          raytrace_max_range: 3.5
          # Nearer than this the camera does not see the floor, so it must not clear a low
          # obstacle or a drop that it saw there before. Set all four for your mounting.
          raytrace_min_range: 0.7
        ground:
          topic: /splat_slam/ground
          data_type: PointCloud2
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 3.5
          raytrace_min_range: 0.7
      inflation_layer:
        plugin: "nav2_costmap_2d::InflationLayer"
        inflation_radius: 0.7
        cost_scaling_factor: 3.0

global_costmap:
  global_costmap:
    ros__parameters:
      use_sim_time: false
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.22
      transform_tolerance: 0.5
      update_frequency: 2.0
      publish_frequency: 1.0
      resolution: 0.05
      track_unknown_space: true
      plugins: ["static_layer", "obstacle_layer", "inflation_layer"]
      static_layer:
        plugin: "nav2_costmap_2d::StaticLayer"
        map_subscribe_transient_local: true
      # The grid leaves people out and lags by a second, so the planner needs live obstacles too.
      obstacle_layer:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        min_obstacle_height: -100.0
        max_obstacle_height: 100.0
        observation_sources: obstacles ground
        obstacles:
          topic: /splat_slam/obstacles
          data_type: PointCloud2
          marking: true
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 3.0
          raytrace_max_range: 3.5
          raytrace_min_range: 0.7
        ground:
          topic: /splat_slam/ground
          data_type: PointCloud2
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 3.5
          raytrace_min_range: 0.7
      inflation_layer:
        plugin: "nav2_costmap_2d::InflationLayer"
        inflation_radius: 0.7
        cost_scaling_factor: 3.0

# navigation.launch.py does not start the last three. nav2_bringup's navigation_launch.py does.
smoother_server:
  ros__parameters:
    use_sim_time: false
    robot_base_frame: base_link

waypoint_follower:
  ros__parameters:
    use_sim_time: false
    stop_on_failure: false

docking_server:
  ros__parameters:
    use_sim_time: false
    enable_stamped_cmd_vel: false
    base_frame: base_link
    fixed_frame: odom
    dock_plugins: [charging_dock]
    charging_dock:
      plugin: opennav_docking::SimpleChargingDock
