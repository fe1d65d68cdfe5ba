"""The facts of a fleet that still runs, from its agents' statuses, for the same verdict as its logs will get."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coopreg.agents.settings.options import LEADER
from coopreg.deploy.results.spacing import SMOOTHED, Proximity
from coopreg.deploy.results.standing import Facts, Interruption, LinkWatch, Standing, excess_of
from coopreg.deploy.results.tracking import SHORTEST_WINDOW, largest
from coopreg.deploy.results.verdict import LARGE_ERROR, Verdict, judge
from coopreg.design.arrays import Array

Status = Mapping[str, Any]
Row = Sequence[Any]  # [t, y, e, u, target]

_PLACES_A_SECOND = 50  # as often as an agent keeps a sample


class _Lives:
    """An agent's processes, as far as they have been seen."""

    def __init__(self) -> None:
        self._interruptions: dict[int, int] = {}  # in each
        self.last_interruption: Interruption | None = None

    def take(self, seen: Mapping[str, Any]) -> None:
        if seen:
            self._interruptions[seen["life"]] = seen["interruptions"]
        if last := seen.get("interruption"):
            self.last_interruption = Interruption(*last)

    @property
    def restarts(self) -> int:
        return max(len(self._interruptions) - 1, 0)

    @property
    def interruptions(self) -> int:
        return sum(self._interruptions.values())


class _Follower:
    """What has been seen of one follower. Its errors are against its own estimate of the leader."""

    def __init__(self) -> None:
        self.rows: deque[Row] = deque()  # of the last seconds
        self.terms: Mapping[str, Any] = {}
        self._links, self._lives = LinkWatch(), _Lives()
        self._state, self._since = "", 0.0
        self._on_path = False
        self._beyond_path = ""
        self._detour = 0.0

    def take(self, status: Status, rows: Sequence[Row], t: float) -> None:
        seen = status.get("watch", {})
        self.terms = seen.get("terms", self.terms)
        self._lives.take(seen)
        for row in (*rows, *filter(None, [seen.get("sample")])):
            if self.rows and row[0] < self.rows[-1][0] - SHORTEST_WINDOW:  # the fleet's time has begun anew
                self.rows.clear()
            if not self.rows or row[0] > self.rows[-1][0]:
                self.rows.append(row)
        while len(self.rows) > 1 and self.rows[0][0] < self.rows[-1][0] - SHORTEST_WINDOW:
            self.rows.popleft()
        if status["state"] != self._state:
            self._state, self._since = status["state"], seen.get("since") or t
        self._links.read(t, status.get("links", {}))

    def signal(self, column: int) -> Array:
        """NaN where nothing was measured."""
        return np.array([row[column] for row in self.rows], dtype=float)

    def standing(self, status: Status, under_way: bool) -> Standing:
        """Until the fleet is `under_way` it keeps to where it is, which is no error."""
        lives = self._lives
        standing = Standing(
            state=status["state"],
            reason=status["reason"],
            since=self._since,
            learned=bool(lives.interruptions),
            window=SHORTEST_WINDOW,
            error=status.get("error"),
            interruptions=lives.interruptions,
            worst_interruption=lives.last_interruption,
            restarts=lives.restarts,
            silent_links=self._links.silent,
        )
        if under_way and self.rows and len(self.rows[-1]) > 4:  # a follower of coopreg 0.1 sends no target
            with np.errstate(all="ignore"):
                self._judge_errors(standing)
        standing.beyond_path, standing.detour = self._beyond_path, self._detour
        return standing

    def _judge_errors(self, standing: Standing) -> None:
        t, e, target = self.signal(0), self.signal(2), self.signal(4)
        aimed, regulating = self.signal(1)[:, : e.shape[1]] - target, standing.state == "regulating"
        present = t >= self._since
        if (allowed := self.terms.get("path_tolerance")) is not None:
            own = np.abs(np.where((regulating & present)[:, None], aimed, e))
            found = excess_of([largest(column) or 0.0 for column in own.T], allowed)
            if found and self._on_path and not self._beyond_path:
                self._beyond_path = found[1].text(
                    f"at {t[np.nanargmax(own[:, found[0]])]:.1f} s", "path_tolerance"
                )
            self._on_path |= regulating and not found and bool(present.all())
        if not (regulating and present.any()):
            return
        errors = [largest(column) for column in np.abs(e[present]).T]
        standing.error = largest(np.abs(e[present]))
        if self.terms.get("avoid") is not None:
            self._detour = max(self._detour, largest(np.linalg.norm((e - aimed)[present], axis=1)) or 0.0)
            standing.blocked = (standing.error or 0.0) > 2 * (largest(np.abs(aimed[present])) or 0.0)
        if standing.blocked and not standing.reason:  # it is on its way round, and says so once it is stuck
            errors, standing.blocked = [largest(column) for column in np.abs(aimed[present]).T], False
            standing.error = largest(np.abs(aimed[present]))
        allowed = self.terms.get("tolerance") or (None if standing.blocked or self._on_path else allowed)
        if allowed is None:
            scale = max(largest(np.abs(target)) or 0.0, largest(np.ptp(target, axis=0)) or 0.0)
            standing.unsettled = bool(scale) and (standing.error or 0.0) > LARGE_ERROR * scale
        elif found := excess_of(errors, allowed):
            key = "tolerance" if self.terms.get("tolerance") else "path_tolerance"
            standing.beyond_tolerance = True
            why = f", for it is {standing.reason}" * standing.blocked
            standing.reason = found[1].text(f"in the last {SHORTEST_WINDOW:g} s", key) + why
            standing.closing_in = not standing.interruptions and not present.all()


class Present:
    """Give it every round of statuses. Distances and errors count from the first round on."""

    def __init__(self) -> None:
        self._followers: dict[str, _Follower] = {}
        self._leader = _Lives()
        self._proximity: Proximity | None = None
        self._compared = 0.0  # up to this time

    def verdict(
        self, t: float | None, statuses: Mapping[str, Status], rows: Mapping[str, Sequence[Row]]
    ) -> Verdict:
        """`rows` are the samples since the last round, of the followers that were asked for them."""
        facts = Facts(followers={}, leader=None, t=t, going_on=True, commandable=True)
        under_way = statuses.get(LEADER, {}).get("state") != "waiting"
        for name, status in statuses.items():
            if name == LEADER:
                seen = status.get("watch", {})
                facts.leader = Standing(
                    state=status["state"], reason=status["reason"], since=seen.get("since")
                )
                self._leader.take(seen)
                facts.leader.restarts = self._leader.restarts
                if self._proximity is None and seen:
                    self._proximity = Proximity(seen["terms"].get("spacing"), np.zeros(0))
            elif status["state"] != "absent":
                follower = self._followers.setdefault(name, _Follower())
                follower.take(status, rows.get(name, ()), t or 0.0)
                facts.followers[name] = follower.standing(status, under_way)
        if self._proximity is not None:
            self._compare(self._proximity, t or 0.0)
            facts.contacts = list(self._proximity.contacts())
        return judge(facts)[0]

    def _compare(self, proximity: Proximity, t: float) -> None:
        """Up to the time of which every follower that still answers has told, less what smoothing looks ahead."""
        placed = {name: follower for name, follower in self._followers.items() if follower.rows}
        newest = [follower.rows[-1][0] for follower in placed.values()]
        until = min((last for last in newest if last > t - SHORTEST_WINDOW / 2), default=t) - SMOOTHED / 2
        start = float(np.clip(self._compared, until - SHORTEST_WINDOW / 2, until))
        proximity.begin(np.linspace(until, start, int((until - start) * _PLACES_A_SECOND) + 1))
        for name, follower in placed.items():
            axes = len(follower.rows[-1][2])
            proximity.add(name, follower.signal(0), follower.signal(1)[:, :axes], follower.terms)
        proximity.compare()
        self._compared = until
