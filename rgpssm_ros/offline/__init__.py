"""The shell without ROS: recordings in; reports, plots and configurations out."""
