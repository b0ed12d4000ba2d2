# A driven joint of which only the angle is measured. Gravity, friction and the motor's gain are
# all learned. SI units.
/**:
  ros__parameters:
    model:
      type: linear
      states: [angle, velocity]
      controls: [torque]
      measured: [angle]
      angles: [angle]
      inputs: [sin(angle), cos(angle), velocity, torque]
      outputs: [acceleration]
      A: [0.0, 1.0,
          0.0, 0.0]
      G: [0.0, 1.0]
    state:
      initial_std: [1.0, 3.0]
    noise:
      process: [0.002, 0.3]
      measurement: [0.005]
    kernel:
      length_scales: [2.0, 2.0, 10.0, 2.0]
      variance: [100.0]
      trend: 2.0
    inducing:
      budget: 30
    gate:
      patience: 0.1
    time:
      max_step: 0.025
    topics:                        # JointState, each with one entry of the topic's name
      angle:
        type: sensor_msgs/msg/JointState
      torque:
        type: sensor_msgs/msg/JointState
