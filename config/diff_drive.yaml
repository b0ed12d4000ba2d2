# A differential-drive robot, such as a TurtleBot. It learns the accelerations from the present and
# the commanded velocities, and dead-reckons the pose. SI units.
/**:
  ros__parameters:
    model:
      type: ground_vehicle         # states: speed, yaw_rate, x, y, yaw
      controls: [speed_cmd, yaw_rate_cmd]
    state:
      initial_std: [0.3, 0.5, 0.0, 0.0, 0.0]
    noise:
      process: [0.02, 0.1, 0.001, 0.001, 0.001]
      measurement: [0.03, 0.08]    # speed, yaw_rate
      range: 3.0
    kernel:
      length_scales: [0.5, 2.0, 0.5, 2.0]    # speed, yaw_rate, speed_cmd, yaw_rate_cmd
      variance: [0.1, 2.0]
      trend: 4.0
    adaptation:
      prior: 0.3
    control:
      timeout: [0.5]
    odometry:
      publish: true
    topics:
      odom:
        type: nav_msgs/msg/Odometry
        channels: [speed, yaw_rate]
        fields: [twist.twist.linear.x, twist.twist.angular.z]
      cmd_vel:                     # Twist or TwistStamped, whichever is published
        channels: [speed_cmd, yaw_rate_cmd]
        fields: [linear.x, angular.z]
