"""Starts a fleet in real time, or adds a follower to one."""
