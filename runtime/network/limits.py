"""Figures that the transports keep to, and that their emulation must share."""

# Bytes of a message in one datagram. With our 40 and the 48 of UDP and IPv6, any path carries it whole.
LARGEST_PART = 1192


def packets_for(length: int) -> int:
    """How many datagrams a message of this many bytes takes."""
    return max(-(-length // LARGEST_PART), 1)


def silence_before_redial(period: float) -> float:
    """Seconds after which ZeroMQ's connection to a neighbour that ticks every `period` is made anew."""
    return max(2.0, 3 * period)
