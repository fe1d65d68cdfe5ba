"""The table under the report's verdict: each follower's figures."""

from coopreg.console.report.markup import Html, badge, join, note, table
from coopreg.console.report.survey import MOST_FOLLOWERS, Summary, Survey
from coopreg.console.report.wording import number
from coopreg.deploy.results.tracking import closing_text

_MOST_ROWS = 200


def scoreboard(found: Survey) -> Html:
    few, timed = len(found.summaries) <= 8, found.recording.manifest.kind != "simulate"
    names = list(found.summaries) if few else found.worst_first[:_MOST_ROWS]
    detours = any(summary["detour"] for summary in found.summaries.values())
    headers = [
        "follower",
        "state",
        f"|e| in last {closing_text(found.summaries)}",
        "/ |v|",
        "|e| on path",
        *["detour"] * detours,
        "ticks",
    ]
    headers += ["missed", "late p50 / p99"] * timed
    rows = [_row(name, found.summaries[name], timed, detours) for name in names]
    lines = [] if few else ["Worst first. Scroll the table for more."]
    if len(names) < len(found.summaries):
        lines.append(f"The table has the worst {len(names)} of {len(found.summaries):,} followers.")
    if len(found.followers) < len(found.summaries):
        lines.append(f"All that follows shows only the worst {MOST_FOLLOWERS}; `coopreg export` gives all.")
    return join([table([*headers, "remarks"], rows, (0, 1, len(headers))), note(" ".join(lines))])


def _row(name: str, summary: Summary, timed: bool, detours: bool) -> list[str]:
    late = f"{number(summary['late_p50_us'], '.0f')} / {number(summary['late_p99_us'], '.0f')} \u00b5s"
    remarks = [text.rstrip(".") for text in (summary["reason"], *summary["warnings"]) if text]
    errors = (
        number(summary["error_max"]),
        number(summary["error_relative"], ".1e"),
        number(summary["error_path"]),
        *[number(summary["detour"], ".3g")] * detours,
    )
    timing = [f"{summary['missed']:,}", late] * timed
    return [name, badge(summary["state"]), *errors, f"{summary['ticks']:,}", *timing, "; ".join(remarks[:6])]
