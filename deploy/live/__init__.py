"""A running fleet as an object, and the events that are sent to it, in real and in virtual time."""
