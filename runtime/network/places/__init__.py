"""The places channel: how each follower is, and where, told to whoever needs it as often as they need it.

It does not follow the graph, and carries no `eta`.
"""
