"""From gains to inputs: the estimator, the planned approach, and the monitor that checks plant against model."""
