"""A robot's clock, as its messages show it."""

# A stamp that is at most this many seconds before its publication is on its publisher's system clock. Once
# one was, a longer way is a backlog, up to the second figure. Beyond that, a simulation has taken over.
_LONGEST_LATENCY, _LONGEST_BACKLOG = 1.0, 60.0
_ROUNDING = 0.01  # seconds by which a stamp may lead, as when it is the time of a control cycle


class Stamps:
    """Robots' clocks are often not set, and simulations start at zero. So no stamp is compared with our clock."""

    def __init__(self) -> None:
        self._on_system_clock = False
        self._ahead: float | None = None  # the robot's clock, less our monotonic one

    def latency(self, stamp: float, published: float, arrival: float) -> float:
        """Seconds from a sample's stamp to its publication, or 0 if they are on different clocks.

        `published` is the publisher's system clock, and `arrival` our monotonic one.
        """
        longest = _LONGEST_BACKLOG if self._on_system_clock else _LONGEST_LATENCY
        self._on_system_clock = -_ROUNDING <= published - stamp <= longest
        latency = max(published - stamp, 0.0) if self._on_system_clock else 0.0
        self._ahead = stamp + latency - arrival
        return latency

    def robot_time(self, monotonic: float) -> float:
        """For a command's header. Before any sample it is 0, which ros2_controllers take to mean "now"."""
        return 0.0 if self._ahead is None else max(monotonic + self._ahead, 0.0)
