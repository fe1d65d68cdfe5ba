"""`avoid`, as a setpoint filter: followers keep clear of each other and of obstacles.

`speed_limits` alone keeps them apart. `pilot`, with `route` and `manners`, only chooses where to try to go.
"""
