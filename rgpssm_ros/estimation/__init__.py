"""Stamped samples in, stamped estimates out. Nothing here needs ROS."""
