"""The UDP transport: sealed datagrams, the two ends of a link, and their sockets."""
