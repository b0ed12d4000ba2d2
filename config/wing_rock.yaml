# The paper's wing-rock problem, in degrees: roll acceleration = 3 aileron + delta(roll, roll_rate).
/**:
  ros__parameters:
    model:
      type: wing_rock
    noise:
      process: [0.0, 0.03]         # roll, roll_rate
      measurement: [0.2]           # roll
      settling_time: 15.0
    kernel:
      length_scales: [5.0, 5.0]    # roll, roll_rate
      variance: [10.0]             # delta
    time:
      max_step: 0.1
    topics:                        # JointState, each with one entry of the topic's name
      roll:
        type: sensor_msgs/msg/JointState
      aileron:
        type: sensor_msgs/msg/JointState
