"""A reference that is not known ahead: from a stream of goals or velocities to a smooth path."""
