"""From a set of plants to a controller and its certificate."""
