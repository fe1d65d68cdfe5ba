"""Readers of logs that are not text: workbooks, files of arrays, and ROS bags."""
