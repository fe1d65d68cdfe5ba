"""Where a follower is to be: the announced plan of the leader, and its own offset from the reference."""
