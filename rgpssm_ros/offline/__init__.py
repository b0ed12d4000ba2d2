"""Work on recordings, with no ROS."""
