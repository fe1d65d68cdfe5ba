"""Gains and an estimator from inputs and outputs alone, for a plant whose order is unknown."""
