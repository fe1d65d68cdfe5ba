"""An order in which agents take several ticks at a time, and still hear just what they would in step.

A large fleet does not fit in the processor's cache, so an agent's first tick in a turn costs twice what the next do.
"""

from collections.abc import Mapping, Sequence
from heapq import heappop, heappush


def plan_turns(heard: Mapping[str, Sequence[str]], ticks: int) -> list[tuple[str, int]]:
    """Turns, each a name and its ticks, that take every agent `ticks` further. `heard` names each one's senders.

    An agent may be one tick ahead of its senders, so no turn is longer than the shortest cycle through it.
    Whoever is nearest to such a turn goes next.
    """
    done, turns = dict.fromkeys(heard, 0), []
    listeners: dict[str, list[str]] = {name: [] for name in heard}
    for name, senders in heard.items():
        for sender in senders:
            listeners[sender].append(name)

    def free(name: str) -> int:
        return min([ticks, *(done[sender] + 1 for sender in heard[name])]) - done[name]

    longest = {name: _cycle(heard, name, ticks) for name in heard}

    def rank(name: str) -> tuple[float, int, str]:
        return -free(name) / min(longest[name], max(ticks - done[name], 1)), -free(name), name

    waiting = sorted(map(rank, heard))
    while waiting:
        if count := free(name := heappop(waiting)[2]):
            turns.append((name, count))
            done[name] += count
            for listener in listeners[name]:
                heappush(waiting, rank(listener))
    return turns


def _cycle(heard: Mapping[str, Sequence[str]], name: str, most: int) -> int:
    """The links in the shortest cycle through this agent, or `most`."""
    seen, front = {name}, {name}
    for links in range(1, most):
        front = {sender for listener in front for sender in heard[listener]}
        if name in front:
            return links
        front -= seen
        seen |= front
    return most
