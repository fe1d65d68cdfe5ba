"""The one verdict on a run, for the terminal, the report, the live page and the sweep.

It is bad exactly when the exit status is not 0, and good only if nothing at all went wrong on the way.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypedDict

from coopreg.deploy.results.mends import link_text, mend_for, without_release
from coopreg.deploy.results.standing import LEARNING, Facts, Standing
from coopreg.deploy.results.wording import counted, sentence, some

Tone = Literal["good", "doubtful", "bad"]

LARGE_ERROR = 0.05  # of the motion, where no tolerance is given
_TONES: tuple[Tone, ...] = ("bad", "doubtful", "good")
_MOST_OF_A_TONE = 8  # lines
_UNINFORMATIVE = 3  # the exit status


class Verdict(TypedDict):
    """As in the summary. Each line says who, when and why, and what to do."""

    tone: Tone
    headline: str
    lines: list[str]


class Finding(NamedTuple):
    """One thing to say. Findings that differ only in `who` and `since` are said once."""

    tone: Tone
    text: str
    who: str = ""
    since: float | None = None
    mend: str = ""
    gist: str = ""  # for the headline


def judge(facts: Facts, more: Sequence[Finding] = ()) -> tuple[Verdict, int]:
    """The verdict and the exit status. `more` is what the caller has found besides."""
    findings = [*_of_the_fleet(facts), *more]
    for name, follower in facts.followers.items():
        findings += _of_a_follower(name, follower, facts)
    findings += _figures(facts)
    tone = _TONES[min((_TONES.index(finding.tone) for finding in findings), default=-1)]
    verdict = Verdict(tone=tone, headline=_headline(facts, findings), lines=list(_lines(findings)))
    uninformative = any(follower.uninformative for follower in facts.followers.values())
    return verdict, _UNINFORMATIVE if uninformative else int(tone == "bad")


def interruption_text(follower: Standing) -> str:
    """When and why it stopped regulating, and what that cost. Of several times, the worst."""
    if (worst := follower.worst_interruption) is None:
        return ""
    often = f"{counted(follower.interruptions, 'time')}, at worst " * (follower.interruptions > 1)
    lasted = "" if worst.lasted is None else f" for {worst.lasted:.3g} s"
    why = f" ({without_release(worst.reason).rstrip('.')})"
    if not worst.reason or (worst.lasted is None and why[2:-1] in follower.reason):
        why = ""  # its state says so
    cost = "" if worst.error is None else f", and its error reached {worst.error:.3g}"
    moved = f" Meanwhile the plant moved by {worst.drift:.3g}." if worst.drift else ""
    return f"it stopped regulating {often}at {worst.t:.1f} s{lasted}{why}{cost}.{moved}"


def _headline(facts: Facts, findings: list[Finding]) -> str:
    if facts.t is None:
        return findings[0].gist
    followers = facts.followers.values()
    regulating = sum(follower.state == "regulating" for follower in followers)
    when = (
        "" if facts.going_on else " where the logs end" if facts.crash or facts.end_unknown else " at the end"
    )
    headline = f"{regulating:,} of {counted(len(followers), 'follower')} regulating{when}"
    if astray := sum(follower.astray for follower in followers):
        headline += f", but {astray:,} not on the reference"
    ranked = sorted(findings, key=lambda finding: _TONES.index(finding.tone))
    gists = list(dict.fromkeys(finding.gist for finding in ranked if finding.gist))
    return ". ".join([headline, *gists[:2]])


def _lines(findings: list[Finding]) -> Iterator[str]:
    for tone in _TONES:
        groups = defaultdict(list)
        for finding in findings:
            if finding.tone == tone:
                groups[finding.text, finding.mend].append(finding)
        for (text, mend), group in list(groups.items())[:_MOST_OF_A_TONE]:
            who = some([finding.who for finding in group if finding.who])
            since = min(math.inf if finding.since is None else finding.since for finding in group)
            said = f"{who}: {sentence(text)}" if who else sentence(text)
            yield " ".join(filter(None, (said, f"It began at {since:.1f} s." * (since < math.inf), mend)))
        if len(groups) > _MOST_OF_A_TONE:
            yield f"And {len(groups) - _MOST_OF_A_TONE:,} more like these: see each follower's row."


def _of_the_fleet(facts: Facts) -> Iterator[Finding]:
    if facts.t is None:
        yield _before_the_start(facts)
    for name, follower in facts.followers.items():
        if follower.unsafe:
            yield Finding("bad", f"CHECK THE PLANT of {name}: {follower.unsafe}", gist="Check the plant")
    if facts.crash:
        mend = "Check the plants, and run it again: the figures count only what was logged."
        yield Finding(
            "bad", f"The run was cut short{_at(facts.t)}: {facts.crash}", mend=mend, gist="Cut short"
        )
    elif facts.end_unknown:
        text = "No orderly end is on record: the run crashed and was cut short, or still goes on"
        yield Finding("doubtful", text, mend="If it crashed, check the plants.", gist="No end on record")
    for contact in facts.contacts:
        yield Finding("bad" if contact.gist else "good", contact.text, mend=contact.mend, gist=contact.gist)
    if facts.t is not None:
        yield from _of_the_leader(facts.leader, facts)
    damaged = [name for name, follower in facts.followers.items() if follower.damaged_log]
    if damaged := ["the leader"] * bool(facts.leader and facts.leader.damaged_log) + damaged:
        yield Finding(
            "doubtful", f"Parts of the log of {some(damaged)} are cut off or damaged. The rest counts"
        )


def _before_the_start(facts: Facts) -> Finding:
    if facts.going_on:
        return Finding("doubtful", "It starts once every plant measures", gist="The leader has not started")
    if facts.leader is None and not any(f.window for f in facts.followers.values()):
        text, gist = "Each agent's .out file may say why", "No agent left a log that can be read"
    else:
        text, gist = "Times count from each agent's own start", "The leader never started"
    return Finding("bad" if facts.crash or facts.end_unknown else "doubtful", text, gist=gist)


def _of_the_leader(leader: Standing | None, facts: Facts) -> Iterator[Finding]:
    if leader is None:
        yield Finding(
            "doubtful", "The leader left no log, so errors are against each follower's own estimate of v"
        )
        return
    if leader.state == "safe":
        yield Finding("bad", f"safe - {leader.reason}", "leader", leader.since, gist="The leader gave up")
    elif leader.state == "waiting":
        text = f"The reference has not set out: {leader.reason or 'the leader is waiting'}"
        yield Finding(
            "doubtful", text, mend="" if facts.going_on else "Run for longer.", gist="The leader waits"
        )
    elif leader.state == "dead":
        yield Finding("doubtful", f"The leader's process was gone from {leader.since:.1f} s on")
    elif leader.state in ("silent", "stopped"):
        yield Finding("bad", f"{leader.state} - {leader.reason}", "leader", gist="No leader")
    elif leader.state == "regulating" and leader.reason:
        yield Finding("doubtful", leader.reason, "leader", gist="The reference is held up")
    if leader.restarts:
        yield Finding("doubtful", _restarts(leader), "leader", gist="Interrupted")


def _of_a_follower(name: str, follower: Standing, facts: Facts) -> Iterator[Finding]:
    down = follower.state not in ("regulating", *LEARNING)
    if follower.state != "regulating" or follower.diverging or follower.beyond_tolerance:
        # While the run goes on, whatever may pass by itself has not failed yet.
        passing = facts.going_on and follower.state not in ("safe", "silent", "dead", "stopped")
        early = facts.t is None and not follower.uninformative
        tone: Tone = "bad" if follower.failed and not (passing or early) else "doubtful"
        text = " - ".join(filter(None, (follower.state * (not follower.uninformative), follower.reason)))
        mend = "" if early else mend_for(name, follower, facts)
        yield Finding(tone, text, name, follower.since if down else None, mend)
    elif follower.error is None:
        yield Finding("doubtful", "its error overflowed or was not measured", name)
    elif follower.unsettled:
        text = f"its error had not settled within {LARGE_ERROR:.0%} of the motion"
        text += ", with the input at its limit" * follower.saturated
        text += ", for it is kept from its place" * follower.blocked
        yield Finding("doubtful", text, name, mend="Give a `tolerance` to say what counts as success.")
    if follower.beyond_path:
        mend = "" if follower.interruptions else "Slow the motion there, or loosen `path_tolerance`."
        tone = "doubtful" if facts.going_on else "bad"
        yield Finding(tone, follower.beyond_path, name, mend=mend, gist="Off the path")
    yield from _of_its_way(name, follower, facts)
    if not down:
        for sender in follower.silent_links:
            if sender == "leader" or sender in facts.followers:  # and not one that is yet to join
                yield Finding("doubtful", link_text(name, sender, facts), gist="A link is silent")


def _of_its_way(name: str, follower: Standing, facts: Facts) -> Iterator[Finding]:
    worst = follower.worst_interruption
    if worst is not None and (worst.lasted is not None or worst.drift):  # otherwise its state has said it all
        hold = ', or try limits.safe_action = "hold"' * (not follower.holds_input)
        mend = f"Give it a brake{hold}. " * bool(worst.drift)
        mend += "A `path_tolerance` would make such an error fail the run." * (
            not follower.failed and not facts.going_on and worst.error is not None
        )
        gist = "A plant was not held in an interruption" if worst.drift else "Interrupted"
        yield Finding("doubtful", interruption_text(follower), name, mend=mend.strip(), gist=gist)
    if follower.restarts:
        yield Finding("doubtful", _restarts(follower), name, gist="Interrupted")


def _restarts(agent: Standing) -> str:
    return f"its process died, and was restarted {counted(agent.restarts, 'time')}"


def _figures(facts: Facts) -> Iterator[Finding]:
    followers = facts.followers
    if errors := {
        n: f.error for n, f in followers.items() if f.state == "regulating" and f.error is not None
    }:
        worst = followers[name := max(errors, key=errors.__getitem__)]
        among = "" if len(errors) == len(followers) else " of a regulating follower"
        share = "" if worst.relative is None else f", or {worst.relative:.1e} of |v|"
        text = (
            f"The largest error{among} in the last {worst.window:.3g} s was {worst.error:.2e}{share} ({name})"
        )
        yield Finding("good", text)
    if errors := {n: f.error_path for n, f in followers.items() if f.error_path is not None}:
        name = max(errors, key=errors.__getitem__)
        text = f"The worst since the first approach was {errors[name]:.3g}, in the outputs' units ({name})"
        yield Finding("good", text)
    if detours := {n: f.detour for n, f in followers.items() if f.detour}:
        name = max(detours, key=detours.__getitem__)
        yield Finding("good", f"The largest detour was {detours[name]:.3g} ({name}). A detour is no error")


def _at(t: float | None) -> str:
    return "" if t is None else f" at {t:.1f} s"
