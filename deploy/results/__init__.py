"""A run's folder, and what its logs say about how it went."""
