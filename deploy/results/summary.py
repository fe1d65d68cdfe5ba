"""From a follower's record to how it stands, and to its part of the summary."""

from typing import TYPE_CHECKING, Any

import numpy as np

from coopreg.agents.core.observer import mu_for
from coopreg.deploy.results.run_folder import Ending
from coopreg.deploy.results.standing import LEARNING, Facts, LinkWatch, Silence, Standing, excess_of
from coopreg.deploy.results.tracking import largest
from coopreg.deploy.results.verdict import LARGE_ERROR, interruption_text
from coopreg.deploy.results.wording import counted
from coopreg.runtime.log.reader import Log

if TYPE_CHECKING:
    from coopreg.deploy.results.outcome import FollowerRecord

RUN_LONGER = " Run for longer."
_NOT_YET = "it has a {} to meet, and was not yet regulating"


def standing_of(record: "FollowerRecord | None", ending: Ending) -> Standing:
    """`ending` is how its process ended, which the launcher knows better than the log."""
    if record is None:
        return Standing(state="dead", reason=ending.dead or "it left no log", unsafe=ending.unsafe)
    state, reason, since = record.last_state if ending.dead is None else ("dead", ending.dead, None)
    tracking, course = record.tracking, record.course
    with np.errstate(all="ignore"):
        error = tracking.off_place.max(axis=1)
        paths = course.path_errors
        standing = Standing(
            state=state,
            reason=reason,
            since=None if state == "dead" else since,  # that reason has the time
            unsafe=ending.unsafe,
            # A design that is refused while earlier gains still run is a warning.
            uninformative=record.refused and state != "regulating",
            diverging=state == "regulating" and tracking.diverging,
            beyond_path=_beyond_path(record, state),
            closing_in=course.closing_in,
            saturated=record.saturated > 0.5,
            blocked=tracking.blocked,
            target_beyond_limits=_target_beyond_limits(record, since),
            holds_input=record.config.limits.safe_action == "hold",
            warned=any(event["kind"] == "warning" for event in record.log.events),
            learned=bool(len(course.t)),
            window=record.window,
            error=largest(error),
            relative=largest(error / record.size[record.counted][tracking.closing]),
            error_path=None if None in paths else max(filter(None, paths), default=0.0),
            detour=largest(np.linalg.norm(record.detour[record.counted], axis=1)),
            interruptions=course.interruptions,
            worst_interruption=course.worst_interruption,
            restarts=len(record.log.headers) - 1,
            silent_links=silent_links(record.log, record.end),
            damaged_log=bool(record.log.damage),
        )
    _judge_the_end(record, standing)
    return standing


def summarise(record: "FollowerRecord | None", standing: Standing) -> dict[str, Any]:
    """One follower's part of what `--json` prints."""
    told = {
        "state": standing.state,
        "reason": standing.reason,
        "uninformative": standing.uninformative,
        "diverging": standing.diverging,
        "unsafe": standing.unsafe,
        "window": standing.window,
        "error_max": standing.error,
        "error_relative": standing.relative,
        "error_path": standing.error_path,
        "detour": standing.detour,
        "interruptions": standing.interruptions,
        "restarts": standing.restarts,
    }
    if record is None:
        unknown = ["within_tolerance", "within_path_tolerance", "error_worst", "iae", "effort", "feedback"]
        unknown += ["K1", "K2", "mu", "late_p50_us", "late_p99_us"]
        return told | dict.fromkeys(unknown) | {"ticks": 0, "missed": 0, "warnings": []}
    config, gains, S, rows = record.config, record.gains or {}, record.leader_model[0], record.counted
    late = np.percentile(record.lateness[rows] * 1e6, [50, 99]).round().tolist() if rows.any() else [None] * 2
    with np.errstate(all="ignore"):
        iae, effort = record.course.iae, record.course.effort
    return told | {
        "within_tolerance": None if config.tolerance is None else not standing.beyond_tolerance,
        "within_path_tolerance": None if config.path_tolerance is None else not standing.beyond_path,
        "error_worst": record.tracking.worst_error,
        "iae": iae,
        "effort": effort,
        "feedback": ("output" if gains.get("estimator") else "state") if gains else None,
        "K1": gains.get("K1"),
        "K2": gains.get("K2"),
        "mu": None if S is None else mu_for(config, S),
        "ticks": int(rows.sum()),
        "missed": int(record.log.ticks["missed"][rows].sum()),
        "late_p50_us": late[0],
        "late_p99_us": late[1],
        "warnings": [*gains.get("certificate", {}).get("warnings", []), *_troubles(record, standing)],
    }


def fleet_warnings(facts: Facts) -> list[str]:
    """The crashes that concern every follower."""
    warnings = []
    if facts.crash or facts.end_unknown:
        warnings.append(
            f"the run was cut short: {facts.crash}" if facts.crash else "the run has no end on record"
        )
    if facts.leader is not None and (facts.leader.restarts or facts.leader.state == "dead"):
        warnings.append("the leader's process died during the run")
    return warnings


def _judge_the_end(record: "FollowerRecord", standing: Standing) -> None:
    tolerance, tracking, excess = record.config.tolerance, record.tracking, ""
    if tolerance is None:
        # With a target of zero and saved gains, only the way that the plant came is left to go by.
        standing.unsettled = (standing.error or 0.0) > LARGE_ERROR * (
            tracking.scale or tracking.worst_error or 0.0
        )
    elif standing.state != "regulating":
        excess = _NOT_YET.format("tolerance")
    elif found := excess_of(tracking.closing_errors, tolerance):
        excess = found[1].text(f"in the last {record.window:.3g} s", "tolerance")
    standing.beyond_tolerance = bool(excess)
    if standing.state == "regulating" and (standing.diverging or excess):
        standing.reason = "its error is growing without bound" if standing.diverging else excess
        if standing.blocked:
            standing.reason += f", for it is kept from its planned place{_own_words(record)}."
        else:
            standing.reason += (
                ", with the input at its limit. Widen limits.input." if standing.saturated else "."
            )
    elif excess and standing.state in LEARNING:
        standing.reason = f"{excess}.{RUN_LONGER}"


def _own_words(record: "FollowerRecord") -> str:
    """What it last said was in its way."""
    said = [event["warning"] for event in record.log.events if event["kind"] == "warning"]
    reason = record.last_state.reason or next(
        (text for text in reversed(said) if text.startswith("blocked")), ""
    )
    return f" ({reason.rstrip('.')})" if reason else ""


def _beyond_path(record: "FollowerRecord", state: str) -> str:
    course, tolerance = record.course, record.config.path_tolerance
    if tolerance is None:
        return ""
    if not len(course.t):
        return _NOT_YET.format("path_tolerance")
    if (found := excess_of(course.path_errors, tolerance)) is not None:
        return found[1].text(f"at {course.worst_time(found[0]):.1f} s", "path_tolerance")
    unmeasured = state in ("dead", "stopped") or np.isnan(course.error[-1])
    return "its error was not measured to the end, as its path_tolerance asks" if unmeasured else ""


def _target_beyond_limits(record: "FollowerRecord", since: float | None) -> bool:
    """Whether the plan leaves `limits.output` around the time of its last change of state, or later."""
    if (limits := record.config.limits.output) is None or since is None:
        return False
    low, high = np.transpose(limits[: record.config.axes])
    target = record.planned[record.t >= since - record.window]
    return bool(((target < low) | (target > high)).any())


def silent_links(log: Log, end: float) -> dict[str, Silence]:
    """Those into a follower on which nothing came at the `end`."""
    watch, emulation = LinkWatch(), dict[str, Any]()
    for event in log.events:
        if event["kind"] == "links" and event["t"] is not None and event["t"] <= end:
            watch.read(event["t"], event["links"])
        elif event["kind"] == "change":
            emulation = event["links"]
    return {
        sender: Silence(silence.since, emulation.get(sender, {}).get("loss") == 1)
        for sender, silence in watch.silent.items()
    }


def _troubles(record: "FollowerRecord", standing: Standing) -> list[str]:
    log = record.log
    reported = [e[e["kind"]] for e in log.events if e["kind"] in ("trouble", "warning")]
    if standing.interruptions:
        reported.append(interruption_text(standing))
    if standing.restarts:
        reported.append(f"its process died, and was restarted {counted(standing.restarts, 'time')}")
    if log.trimmed:
        reported.append(
            f"logs.keep deleted its log before {record.t[0]:.0f} s, so the figures count the rest"
        )
    return list(dict.fromkeys([*reported, *(f"log: {damage}" for damage in log.damage)]))
