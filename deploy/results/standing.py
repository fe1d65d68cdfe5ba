"""The facts that a verdict is given on. Logs tell them after a run, and the agents' statuses during one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from coopreg.deploy.results.spacing import Contact

LEARNING = ("synchronising", "exciting", "designing")
_DOWN = ("waiting", "safe", "stopped", "dead", "silent")
_SHORTEST_SILENCE = 0.9  # seconds: a log has a reading of each link about once a second


class Excess(NamedTuple):
    """An error beyond what is allowed. `error` is None if it overflowed or was not measured."""

    subject: str
    error: float | None
    allowed: float
    t: float | None = None

    def text(self, when: str, key: str) -> str:
        if self.error is None:
            return f"{self.subject} overflowed or was not measured"
        return f"{self.subject} reached {self.error:.3g} {when}, beyond the {key} of {self.allowed:g}"


def excess_of(errors: Sequence[float | None], tolerance: float | list[float]) -> tuple[int, Excess] | None:
    """The output that is furthest beyond its tolerance, given the largest |e| of each."""
    allowed = np.broadcast_to(tolerance, len(errors)).tolist()
    shares = [np.inf if error is None else error / most for error, most in zip(errors, allowed, strict=True)]
    if shares[k := int(np.argmax(shares))] <= 1:
        return None
    return k, Excess(f"y{k + 1}'s error" if len(errors) > 1 else "its error", errors[k], allowed[k])


class Interruption(NamedTuple):
    """A time in which a follower did not regulate, after it had begun to."""

    t: float
    lasted: float | None  # None if it never regulated again
    reason: str
    error: float | None = None  # the largest |e| in it and just after
    drift: float = 0.0  # how far the plant moved meanwhile, if that made most of the error


class Silence(NamedTuple):
    """A link on which nothing comes."""

    since: float | None  # None if nothing ever came
    cut: bool = False  # by an event, or by the emulation


class LinkWatch:
    """Tells which of a follower's links are silent, from readings of their counters."""

    def __init__(self) -> None:
        self._news: dict[str, tuple[int, float]] = {}  # each link's count, and when that was first read
        self.silent: dict[str, Silence] = {}

    def read(self, t: float, links: Mapping[str, Mapping[str, Any]]) -> None:
        self.silent = {}
        for sender, link in links.items():
            count, since = self._news.get(sender, (-1, t))
            if link["received"] != count:
                self._news[sender] = link["received"], t
            elif t - since >= _SHORTEST_SILENCE and not link.get("counted"):
                self.silent[sender] = Silence(since if count else None)


@dataclass(kw_only=True)
class Standing:
    """How one agent stands. Times are the fleet's, and `reason` is as in the summary."""

    state: str
    reason: str = ""
    since: float | None = None  # when it came into that state
    unsafe: str | None = None
    uninformative: bool = False
    diverging: bool = False
    beyond_tolerance: bool = False
    beyond_path: str = ""  # how `path_tolerance` was missed
    unsettled: bool = False  # it has no tolerance, and a large error
    closing_in: bool = False  # it is still on its first approach
    saturated: bool = False
    blocked: bool = False  # a detour keeps it from its planned place
    target_beyond_limits: bool = False
    holds_input: bool = False  # its safe action is to keep the last input
    warned: bool = False
    learned: bool = True  # it has regulated at some time
    window: float | None = None
    error: float | None = None  # in the closing window
    relative: float | None = None
    error_path: float | None = None
    detour: float | None = None
    interruptions: int = 0
    worst_interruption: Interruption | None = None
    restarts: int = 0
    silent_links: dict[str, Silence] = field(default_factory=dict)
    damaged_log: bool = False

    @property
    def astray(self) -> bool:
        """It regulates, and is not on the reference."""
        off = self.diverging or self.beyond_tolerance or self.unsettled
        return self.state == "regulating" and (off or self.error is None)

    @property
    def failed(self) -> bool:
        """If the run ends now. Without a tolerance, one that is still learning has not failed."""
        missed = self.diverging or self.beyond_tolerance or self.beyond_path
        return bool(self.state in _DOWN or self.unsafe or missed)


@dataclass(kw_only=True)
class Facts:
    """How a fleet stands."""

    followers: dict[str, Standing]
    leader: Standing | None  # None if it left no log
    t: float | None  # of the end, or the present; None if the leader has not started
    going_on: bool = False  # the facts are of the present, and the run's end will be judged anew
    commandable: bool = False  # `coopreg stop --clear` and `coopreg send` may still reach it
    crash: str = ""  # what cut it short
    end_unknown: bool = False
    contacts: list[Contact] = field(default_factory=list)
