# A plant of which nothing is known, sampled evenly: one input u, one output y. The scales below suit
# signals that vary by about 1; `rgpssm init` measures yours. Times are in samples.
/**:
  ros__parameters:
    model:
      type: black_box              # states: y and the last few y and u
      output_lags: 2
      control_lags: 3
      period: 0.0                  # a step per measurement; give seconds if samples can drop out
    noise:
      process: [0.03, 0.0, 0.0, 0.0, 0.0, 0.0]
      measurement: [0.05]
    kernel:
      length_scales: [4.0]
      variance: [0.1]
      trend: 6.0
    adaptation:
      warmup: 30.0
    time:
      max_gap: 300.0               # seconds
    topics:                        # JointState, each with one entry of the topic's name
      "y":
        type: sensor_msgs/msg/JointState
      u:
        type: sensor_msgs/msg/JointState
