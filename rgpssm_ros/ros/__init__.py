"""The ROS 2 shell: topics, services and parameters around the estimator."""
