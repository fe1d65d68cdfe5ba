"""Deadlines, this host's clock, and the estimate of a neighbour's."""
