"""The controllers that a follower can run, a module for each `controller.kind`."""
