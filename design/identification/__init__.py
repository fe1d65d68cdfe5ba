"""From logs to the set of plants that fit them."""
