"""What the report opens with: how the run ended, and each follower's figures."""

from collections import defaultdict
from collections.abc import Iterator

from coopreg.console.report.markup import Html, badge, banner, join, note, table
from coopreg.console.report.survey import LARGE_ERROR, MOST_FOLLOWERS, Summary, Survey
from coopreg.console.report.wording import counted, number, percent, some
from coopreg.deploy.results.recording import exit_status, failed
from coopreg.deploy.results.spacing import closest_text
from coopreg.deploy.results.tracking import closing_text

_MOST_ROWS = 200
_MOST_REASONS = 5


def verdict(found: Survey) -> Html:
    summaries = found.summaries
    regulating = sum(summary["state"] == "regulating" for summary in summaries.values())
    doubts = [*_doubts_about_logs(found), *_doubts_about_errors(found)]
    collided = bool(found.closest and found.closest["too_close"])
    bad = collided or exit_status(list(summaries.values())) != 0
    tone = "bad" if bad else "doubtful" if doubts or regulating < len(summaries) else "good"
    headline = f"{regulating:,} of {counted(len(summaries), 'follower')} regulating at the end"
    if astray := len(_astray(found)):
        headline += f", but {astray:,} not on the reference"
    headline += ". Two came too close" * collided
    if found.leader is not None and found.leader.own_clock:
        tone, headline = "bad", "The leader never started"
    elif not any(agent.ticks for agent in found.agents.values()):
        tone, headline = "bad", "No agent left a log that can be read"
    unsafe = [f"CHECK THE PLANT of {name}: {s['unsafe']}" for name, s in summaries.items() if s["unsafe"]]
    spacing = [closest_text(found.closest)] if found.closest else []
    return banner(tone, headline, [*unsafe, *_reasons(found), *spacing, *_largest_error(found), *doubts])


def scoreboard(found: Survey) -> Html:
    few, timed = len(found.summaries) <= 8, found.recording.manifest.kind != "simulate"
    names = list(found.summaries) if few else found.worst_first[:_MOST_ROWS]
    headers = [
        "follower",
        "state",
        f"|e| in last {closing_text(found.summaries)}",
        "/ |v|",
        "worst |e|",
        "ticks",
    ]
    headers += ["missed", "late p50 / p99"] * timed
    rows = [_row(name, found.summaries[name], timed) for name in names]
    lines = [] if few else ["Worst first. Scroll the table for more."]
    if len(names) < len(found.summaries):
        lines.append(f"The table has the worst {len(names)} of {len(found.summaries):,} followers.")
    if len(found.followers) < len(found.summaries):
        lines.append(f"All that follows shows only the worst {MOST_FOLLOWERS}; `coopreg export` gives all.")
    return join([table([*headers, "remarks"], rows, (0, 1, len(headers))), note(" ".join(lines))])


def _row(name: str, summary: Summary, timed: bool) -> list[str]:
    late = f"{number(summary['late_p50_us'], '.0f')} / {number(summary['late_p99_us'], '.0f')} \u00b5s"
    restarts = f"restarted {counted(summary['restarts'], 'time')}" if summary["restarts"] else ""
    remarks = [text.rstrip(".") for text in (summary["reason"], restarts, *summary["warnings"]) if text]
    errors = (
        number(summary["error_max"]),
        number(summary["error_relative"], ".1e"),
        number(summary["error_worst"]),
    )
    timing = [f"{summary['missed']:,}", late] * timed
    return [name, badge(summary["state"]), *errors, f"{summary['ticks']:,}", *timing, "; ".join(remarks[:6])]


def _reasons(found: Survey) -> Iterator[str]:
    groups = defaultdict(list)
    for name, summary in found.summaries.items():
        if summary["state"] != "regulating" or failed(summary):
            groups[summary["state"], summary["reason"].rstrip(".")].append(name)
    for (state, reason), names in list(groups.items())[:_MOST_REASONS]:
        yield f"{some(names)}: {state}{f' - {reason}' if reason else ''}."
    if len(groups) > _MOST_REASONS:
        yield "The table has the other reasons."


def _regulating(found: Survey) -> dict[str, Summary]:
    return {name: summary for name, summary in found.summaries.items() if summary["state"] == "regulating"}


def _largest_error(found: Survey) -> Iterator[str]:
    measured = {name: s for name, s in _regulating(found).items() if s["error_max"] is not None}
    if measured:
        name = max(measured, key=lambda name: measured[name]["error_max"])
        error, relative = measured[name]["error_max"], measured[name]["error_relative"]
        among = "" if len(measured) == len(found.summaries) else " of a regulating follower"
        share = "" if relative is None else f", or {relative:.1e} of |v|"
        window = measured[name]["window"]
        yield f"The largest error{among} in the last {window:.3g} s was {error:.2e}{share} ({name})."
    if worst := {n: s["error_worst"] for n, s in found.summaries.items() if s["error_worst"] is not None}:
        name = max(worst, key=worst.__getitem__)
        yield f"The worst since regulating began was {worst[name]:.3g}, in the outputs' units ({name})."


def _astray(found: Survey) -> list[str]:
    return [
        name
        for name, summary in _regulating(found).items()
        if summary["error_max"] is None or failed(summary) or name in found.unsettled
    ]


def _doubts_about_errors(found: Survey) -> Iterator[str]:
    astray = _astray(found)
    if unknown := [name for name in astray if found.summaries[name]["error_max"] is None]:
        yield f"The error of {some(unknown)} overflowed or was not measured."
    if large := [name for name in astray if name in found.unsettled]:
        yield (
            f"The error of {some(large)} had not settled within {percent(LARGE_ERROR)} of the motion. "
            "Give a `tolerance` to say what counts as success."
        )
    if pinned := [n for n in astray if n in found.followers and found.followers[n].saturated > 0.5]:
        yield f"The input of {some(pinned)} was at its limit for most of that time."


def _doubts_about_logs(found: Survey) -> Iterator[str]:
    stopped = found.leader is not None and found.leader.spells[-1].state == "stopped"
    if found.recording.manifest.end is None and not stopped:
        yield "No orderly end is on record: the run crashed, or still goes on."
    if found.leader is None:
        yield "The leader left no log, so errors are against each follower's own estimate of v."
    elif found.leader.spells[-1].state == "dead":
        yield f"The leader's process was gone from {found.leader.spells[-1].start:.1f} s on."
    damaged = [n for n, s in found.summaries.items() if any(w.startswith("log: ") for w in s["warnings"])]
    if damaged := ["the leader"] * bool(found.unreadable) + damaged:
        yield f"Parts of the log of {some(damaged)} are cut off or damaged. The rest is shown."
    if undated := [name for name, agent in found.followers.items() if agent.own_clock]:
        yield f"{some(undated)} never heard of the leader, so there time counts from the agent's own start."
