"""Messages between agents: the wire format, links, access, and the direct transports."""
