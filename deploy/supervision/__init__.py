"""Running agents as the operator sees them: their processes, and a line to each."""
