"""Why a follower is down, and what the reader can do about it: during the run, or before the next."""

import re

from coopreg.agents.settings.options import LEADER
from coopreg.deploy.results.standing import Facts, Standing
from coopreg.deploy.results.wording import some

_RELEASE = re.compile(r"\s*Release it with `coopreg stop --clear`\.?")
_LIMIT = re.compile(r"broke its (state|output) limit")


def without_release(reason: str) -> str:
    """A trip ends with its run, so afterwards there is nothing to release."""
    return _RELEASE.sub("", reason)


def mend_for(name: str, follower: Standing, facts: Facts) -> str:
    """Whole sentences, or none where the reason has its own advice."""
    reason = follower.reason
    if follower.state == "regulating":
        return _for_error(follower, facts)
    if limit := _LIMIT.search(reason):
        return _for_limit(f"limits.{limit[1]}", follower)
    if "no news of the leader" in reason:
        return _for_no_news(name, follower, facts)
    if "blocked or stalled" in reason:
        return "Clear its way, and check its drive."
    if "measurement is stale" in reason:
        return "Check its sensor, or raise limits.stale if such gaps are usual."
    if "measurement" in reason and not reason.startswith("tripped"):
        return "Check its sensor and its driver."
    if follower.state in ("dead", "silent") and "left no log" not in reason:
        return "Unless a `kill` event did it, the agent's .out file says why. restart.limit allows more restarts."
    return ""


def link_text(listener: str, sender: str, facts: Facts) -> str:
    """That a link is silent, and how it is brought back."""
    silence = facts.followers[listener].silent_links[sender]
    when = "has never carried a message" if silence.since is None else f"fell silent at {silence.since:.0f} s"
    said = f"The link {sender} \u2192 {listener} {when}"
    speaker = facts.leader if sender == LEADER else facts.followers.get(sender)
    if speaker is not None and speaker.state in ("dead", "silent", "stopped"):
        return f"{said}, for {sender} is {speaker.state}."
    heal = f'heal = {{ from = "{sender}", to = "{listener}" }}'
    if facts.commandable:
        return f"{said}. Check the network. If an event cut it, `coopreg send DIR '{heal}'` restores it."
    if silence.cut:
        return f"{said}, where it was cut. Add an event with `{heal}`."
    return f"{said}. Check the network between the two, and any `links` emulation."


def _for_no_news(name: str, follower: Standing, facts: Facts) -> str:
    if follower.silent_links:
        links = " ".join(link_text(name, sender, facts) for sender in list(follower.silent_links)[:2])
        return f"{links} A further neighbour in `hears` would outlast it."
    if upstream := [
        other for other, f in facts.followers.items() if f.silent_links and "no news" in f.reason
    ]:
        return f"Its own links work: the news stops at {some(upstream, 3)}."
    if follower.state == "waiting":
        return "Its links work, so the news may be on its way: run for longer."
    return "Its links work, but with gaps: raise limits.coast, or give it a further neighbour in `hears`."


def _for_limit(key: str, follower: Standing) -> str:
    if follower.target_beyond_limits and key == "limits.output":
        return f"Its target lies beyond that limit: widen its {key}, or keep its path and offset within."
    if not follower.learned:
        return (
            f"It had not yet learned: start it further from the limit, lower experiment.room, or widen {key}."
        )
    return f"Ask for a smaller or slower motion, or widen its {key}."


def _for_error(follower: Standing, facts: Facts) -> str:
    if follower.blocked:
        return "Clear its way, give it a place that is free, or give it more time."
    if follower.saturated or not follower.beyond_tolerance:
        return ""
    if follower.closing_in:
        return "It is still closing in" + ("." if facts.going_on else ": run for longer.")
    if facts.going_on:
        return "The run fails if it ends like this."
    if follower.warned:
        return "Its warnings may say why. Otherwise slow the motion, or loosen `tolerance`."
    return "Loosen `tolerance` if this is the sensor's noise; otherwise slow the motion, or tighten the loop."
