"""When to start a dead agent again, in real and in virtual time."""

from coopreg.deploy.fleet.definition import Restart

# After this many seconds without a death, the count starts afresh.
_FORGIVEN_AFTER = 60.0
_LONGEST_WAIT = 30.0


class Backoff:
    """The waits of one agent, in seconds. They double with each death in a row."""

    def __init__(self, policy: Restart) -> None:
        self._policy = policy
        self._deaths = 0
        self._restarted_at = float("-inf")

    def restart_at(self, now: float) -> float | None:
        """Call at a death. None means that the limit is reached."""
        self._deaths = 1 if now - self._restarted_at > _FORGIVEN_AFTER else self._deaths + 1
        if self._deaths > self._policy.limit:
            return None
        self._restarted_at = now + min(self._policy.backoff * 2.0 ** min(self._deaths - 1, 30), _LONGEST_WAIT)
        return self._restarted_at
