"""A plant behind two ROS 2 topics."""
