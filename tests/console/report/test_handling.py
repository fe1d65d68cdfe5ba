"""The report and the sweep in a browser: by mouse, by keyboard and on a phone."""

import numpy as np
import pytest

from coopreg.console.commands.sweep.heat_maps import sweep_page
from coopreg.console.commands.sweep.results import Results, rows_of
from coopreg.console.report import write_report
from coopreg.console.report.designs import _fit
from coopreg.console.report.wording import short_names
from coopreg.deploy.simulation.sweep import Cell
from coopreg.deploy.simulation.trial import FollowerOutcome, Trial
from support.browser import axis_range, chromium, lines_drawn, visiting  # noqa: F401
from support.floors import floor_table, goto
from support.live import wait_for
from support.pages import record


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    table = floor_table({"a": [0, 0], "b": [50, 0]}, 6, {"radius": 2}, events=[goto(1, [9, 9], 4)])
    table["followers"]["b"]["limits"] = {"output": [[0, 58], [-99, 99]]}
    return write_report(record(tmp_path_factory.mktemp("pair"), table)).as_uri()


def traces(page, figure, role):
    return page.locator(f"#{figure} .chart").evaluate(
        """(chart, role) => chart.data.filter(t => t.role === role && t.visible !== false)
            .map(t => ({x: [...t.x], y: [...t.y], colour: t.line.color}))""",
        role,
    )


@pytest.mark.parametrize(
    "names",
    [
        ["warehouse-north-robot-1", "warehouse-south-robot-1", "warehouse-north-robot-2", "r1"],
        [f"line_{a}_cell_{b}_conveyor" for a in "ab" for b in (1, 2, 11)],
        ["aaaaaaaaaaaa", "aaaaaaaaaaaaa"],
    ],
)
def test_shortened_names_stay_apart(names):
    assert len(set(short_names(names).values())) == len(names)


def test_a_poor_fit_is_explained():
    assert "mean of the data does better" in _fit([0.9, -0.59]) and "poor" not in _fit([0.9])


@pytest.mark.slow
def test_one_follower_alone_and_the_way_back(chromium, address):  # noqa: F811
    with visiting(chromium, address) as page:
        whole, colour = axis_range(page, "top"), traces(page, "top", "plan")[1]["colour"]
        page.select_option("#only", "a")
        wait_for(lambda: lines_drawn(page, "output1") == 2, "a and its own reference alone")
        page.fill("#time-from", "2")
        page.fill("#time-to", "3")
        page.keyboard.press("Enter")
        wait_for(lambda: axis_range(page, "timeline") == [2, 3], "the typed times")
        page.select_option("#only", "b")
        wait_for(lambda: axis_range(page, "output1", "yaxis")[0] > 45, "the height to fit b")
        assert axis_range(page, "output1") == [2, 3]
        assert [trace["colour"] for trace in traces(page, "top", "plan")] == [colour]
        page.locator("#top .chart").evaluate(
            "c => Plotly.relayout(c, {'xaxis.range': [0, 1], 'yaxis.range': [0, 1]})"
        )
        page.click("#whole-run")
        wait_for(lambda: axis_range(page, "top") == pytest.approx(whole), "the whole view from above")
        assert page.input_value("#time-to") == "6"

        page.locator("#time-slider input").fill("0.5")
        (body,) = traces(page, "top", "body")
        np.testing.assert_allclose(np.hypot(np.subtract(body["x"], 50), body["y"]), 2)

        page.locator("summary").last.focus()
        bar = page.locator("nav").bounding_box()["height"]
        for _ in range(14):
            page.keyboard.press("Shift+Tab")
            assert page.evaluate("document.activeElement.getBoundingClientRect().bottom") > bar + 10


@pytest.mark.slow
def test_the_report_on_a_phone(chromium, address):  # noqa: F811
    with visiting(chromium, address, phone=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        reason = page.locator("td:has-text('broke its output limit')").first.bounding_box()
        assert reason["x"] + reason["width"] <= 390
        play = page.locator("#time-slider button").bounding_box()
        assert play["width"] > 44 and 40 <= play["height"] < 50
        page.locator("#output1").scroll_into_view_if_needed()
        box, before = page.locator("#output1 .nsewdrag").bounding_box(), page.evaluate("scrollY")
        touch, x, y = page.context.new_cdp_session(page), box["x"] + 100, box["y"] + 150
        for kind, up in [("touchStart", 0), *(("touchMove", 20 * k) for k in range(1, 7))]:
            touch.send(
                "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x + up / 4, "y": y - up}]}
            )
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        wait_for(lambda: page.evaluate("scrollY") > before + 50, "the swipe to scroll")
        assert axis_range(page, "output1") == [0, 6]


@pytest.mark.slow
def test_a_sweeps_cells_are_marked_with_their_cause_and_fit_a_phone(chromium, tmp_path):  # noqa: F811
    def cell(delay):
        problem = "went safe" * (delay > 5)
        follower = FollowerOutcome(
            "safe", "cut off" * bool(problem), 0.1, 0.1, None if problem else 1.0, 2.0, problem
        )
        verdict = {"tone": "bad" if problem else "good", "headline": "", "lines": ["why"]}
        return Cell({"delay": delay}, None, None, Trial({"a": follower}, verdict, problem))

    results = Results("", {"delay": list(range(8))}, 0.05, 20, False, rows_of([cell(k) for k in range(8)]))
    (tmp_path / "sweep.html").write_bytes(sweep_page(results))
    with visiting(chromium, (tmp_path / "sweep.html").as_uri(), phone=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        marks = [text.strip() for text in page.locator("#holds .heatmap-label").all_text_contents()]
        assert marks == ["\u2713"] * 6 + ["\u2717 went safe"] * 2
        edges = page.locator("#error-max .heatmap-label text").evaluate_all(
            "all => all.filter(t => t.textContent).map(t => t.getBoundingClientRect()).flatMap(b => [b.left, b.right])"
        )
        assert len(edges) == 16 and edges == sorted(edges)
        page.locator("#settling-time .chart").evaluate("c => Plotly.Fx.hover(c, {xval: 7, yval: 0})")
        wait_for(lambda: "cut off" in page.locator("#settling-time .hoverlayer").text_content(), "the cause")
