"""The live page, as yet without data. live.js fills it."""

from pathlib import Path

from coopreg.console.live.feed import MOST_PLOTTED, WINDOW
from coopreg.console.report.markup import banner, note, table, tag
from coopreg.console.report.page import COLOURS, figure, page
from coopreg.console.report.top_view import TITLE, top_layout
from coopreg.deploy.results.run_folder import Manifest

_PLOTS = {
    "output": ("Outputs", "y", "Dashed: the reference, as the follower estimates it."),
    "error": ("Tracking error", "|e|", "The largest entry of e, against that estimate. A detour counts in."),
    "input": ("Inputs", "u", ""),
}


def live_page(manifest: Manifest) -> bytes:
    # live.js shows it once a follower turns out to have two or three outputs.
    caption = "Solid: the trail. Dashed: its planned path. Dotted: a detour. Bodies are to scale."
    above = figure("top", TITLE, caption, [], top_layout(420))
    plots = [above]
    for name, (title, symbol, caption) in _PLOTS.items():
        yaxis = {"title": {"text": symbol}, "type": "log" if name == "error" else "linear"}
        layout = {"meta": "time", "height": 240, "xaxis": {"title": {"text": "time (s)"}}, "yaxis": yaxis}
        plots.append(figure(name, title, caption, [], layout))
    hint = f"Tick up to {len(COLOURS)} followers to plot them."
    if len(manifest.followers) > MOST_PLOTTED:
        hint += f" Only the first {MOST_PLOTTED} can be plotted."
    agents = table(("plot", "agent", "state", "|e|", "missed", "note"), [], (0, 1, 2, 5))
    links = table(("link", "health", "delay", "lost lately", "lost in all", "dropped", "stalls"), [], (0, 1))
    return page(
        f"{manifest.title} - coopreg live",
        tag("h1", manifest.title),
        banner("", "Connecting", [""]),
        tag(
            "nav",
            tag("button", "Pause", id="pause"),
            tag("output", id="clock"),
            note(f"The last {WINDOW:g} s. Pause to zoom."),
        ),
        tag(
            "div",
            tag("div", *plots),
            tag(
                "div",
                tag("section", tag("h3", "Agents"), note(hint), agents, id="agents"),
                tag(
                    "section",
                    tag("h3", "Links"),
                    note("Delay is the newest message's age."),
                    links,
                    id="links",
                ),
            ),
            id="live",
            data_window=str(WINDOW),
            data_colours=" ".join(COLOURS),
        ),
        script=Path(__file__).with_name("live.js"),
    )
