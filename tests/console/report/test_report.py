import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopreg.agents.core.linear_map import COMPILED
from coopreg.agents.node.leader_node import LeaderNode
from coopreg.console.report import write_report
from coopreg.console.report.thinning import thin
from coopreg.deploy import open_recording
from support import coopreg
from support.browser import axis_range, chromium, lines_drawn, visiting  # noqa: F401
from support.fleets import LAG, fleet_table
from support.live import wait_for
from support.pages import HOSTILE, Page, crowd_table, eventful_table, record

TIME_FIGURES = ["output", "tracking-error", "observer-error", "input", "timeline"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(tmp_path_factory.mktemp("eventful"), eventful_table())


@pytest.fixture(scope="module")
def page(run):
    return Page(write_report(run))


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "copy")


def report(folder):
    return Page(write_report(open_recording(folder)))


def edit_manifest(folder, **changes):
    path = folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@given(st.integers(0, 49_999), st.sampled_from([-9.0, 9.0]), st.integers(30, 3000), st.floats(0, 500))
def test_thinning_keeps_a_spike_of_one_sample_at_its_time(where, height, points, moment):
    t = np.arange(50_000) / 100
    values = np.sin(t)
    values[where] = height
    thinned = thin(t, values, points, moments=[moment])
    assert len(thinned.t) <= points + 4
    assert thinned.t[thinned.values == height].tolist() == [t[where]]
    assert (np.diff(thinned.t) > 0).all()


def test_thinning_keeps_gaps_and_the_detail_around_a_moment():
    t = np.r_[0:1000:0.01, 1001:2000:0.01]
    values = np.sin(t)
    values[5000] = np.inf
    thinned = thin(t, values, 4000, gap=0.1, moments=[1500])
    assert thinned.t[np.isnan(thinned.values)] == pytest.approx([50, 999.99])
    assert np.diff(thinned.t[(thinned.t > 1499) & (thinned.t < 1510)]).max() < 0.011


def test_the_verdict_comes_first_and_agrees_with_the_summary(run, page):
    worst = max(follower["error_max"] for follower in run.summary()["followers"].values())
    assert page.tone == "doubtful" == run.summary()["verdict"]["tone"]
    assert page.verdict.startswith("4 of 4 followers regulating at the end. Interrupted")
    assert f"{worst:.2e}" in page.verdict
    assert page.main.index('id="verdict"') < page.main.index("<table")
    assert list(page.figures) == [*TIME_FIGURES[:4], "test-ratio", "graph", "timeline", "poles"]


def test_plots_hold_the_logged_signals_and_the_true_error(run, page):
    ticks, reference = run.follower("a").log.ticks, page.trace("output", "reference")
    true = np.where(reference["x"] < 5, np.sin(reference["x"]), np.cos(reference["x"] - 5))
    np.testing.assert_array_equal(reference["y"][10:], ticks["target"][10:, 0])
    agreed = (reference["x"] < 5) | (reference["x"] > 6)  # in between, news of the step is on its way
    np.testing.assert_allclose(reference["y"][agreed][:-1], true[agreed][:-1], atol=1e-12)
    np.testing.assert_array_equal(page.trace("output", "a")["y"], ticks["y"][:, 0])
    np.testing.assert_array_equal(page.trace("input", "a")["y"], ticks["u"][:, 0])
    error = page.trace("tracking-error", "a")["y"]
    np.testing.assert_allclose(error[:-1], abs(ticks["y"][:, 0] - true)[:-1], atol=1e-12)
    assert {-3, 4} < set(page.trace("input", "limits")["y"])
    observer = page.trace("observer-error", "c")
    assert np.nanmax(observer["y"][observer["x"] < 5]) < 1e-12 < 1 < np.nanmax(observer["y"])
    assert {page.figures[name]["layout"]["yaxis"]["type"] for name in TIME_FIGURES[1:3]} == {"log"}


def test_the_test_ratio_is_logged_and_drawn_while_the_monitor_watches(run, page):
    log = run.follower("a").log
    ratio, regulating = (
        log.ticks["test_ratio"],
        log.ticks["state"] == log.header["states"].index("regulating"),
    )
    assert np.isnan(ratio[~regulating]).all()
    assert 0 < np.nanmax(ratio) < 1
    np.testing.assert_array_equal(page.trace("test-ratio", "a")["y"], np.maximum(ratio, 1e-3))


def test_a_kill_a_cut_and_a_move_are_on_the_timeline(page):
    dead = page.trace("timeline", "dead")
    assert dead["y"] == [2]
    assert 2.7 < dead["base"][0] <= 3 and dead["base"][0] + dead["x"][0] == pytest.approx(3.7, abs=0.02)
    assert np.isnan(page.trace("output", "b")["y"][:400]).sum() == 1
    assert "4.00 s d change now hears a (cut)" in page.text
    assert "nothing came from a" in page.text
    assert "5.00 s leader change the reference moved to v = [1.0, 0.0]" in page.text


def test_a_leader_killed_just_before_the_end_is_not_missed(tmp_path):
    table = fleet_table({"a": ["leader"]}, 1, events=[{"at": 0.8, "kill": "leader"}])
    page = Page(write_report(record(tmp_path, table)))
    assert page.trace("timeline", "dead")["y"] == [0] and "leader's process was gone" in page.verdict


def test_links_show_the_emulated_delay_and_loss(page):
    def figures(link):
        return page.text.partition(link)[2].split()

    assert 40 <= float(figures("leader \u2192 a")[0]) <= 50
    assert float(figures("leader \u2192 a")[4]) == pytest.approx(10, abs=3)
    assert float(figures("a \u2192 d")[4]) == pytest.approx(100 * (3 + 0.1 * 8) / 11, abs=4)
    assert float(figures("a \u2192 b")[4]) == pytest.approx(10, abs=3)  # across b's restart


def test_links_between_clocks_show_their_uncertainty(page, tmp_path):
    table = fleet_table({"a": ["leader"]}, 3, skew={"offset": 5}, links={"delay": "20ms"})
    skewed = Page(write_report(record(tmp_path, table)))
    assert "clock uncertainty" in skewed.text and "clock uncertainty" not in page.text
    assert float(skewed.text.partition("leader \u2192 a")[2].split()[8]) == pytest.approx(20, rel=0.1)


def test_gains_poles_and_certificate_are_shown(run, page):
    K1 = run.follower("c").gains["K1"][0][0]
    assert f"K1 [ {K1:.5g} ]" in page.text and "certificate statistical" in page.text
    sampled = np.exp(-0.01) + (1 - np.exp(-0.01)) * K1  # x' = -x + u, held for 10 ms
    assert page.trace("poles", "c")["x"] == pytest.approx([100 * np.log(sampled)], rel=1e-3)


def test_a_crashed_run_with_damaged_and_missing_logs(copy):
    edit_manifest(copy, end=None)
    whole = {name: (copy / f"{name}.log").read_bytes() for name in ("a", "b", "leader")}
    (copy / "leader.log").write_bytes(whole["leader"][:-300])
    (copy / "a.log").write_bytes(whole["a"][: len(whole["a"]) // 2])
    (copy / "b.log").write_bytes(whole["b"][:150_000] + bytes(20_000) + whole["b"][170_000:])
    (copy / "c.log").write_bytes(b"nothing of use")
    (copy / "d.log").unlink()
    result = coopreg("report", copy)
    assert (result.returncode, result.stderr) == (0, "")
    page = Page(copy / "report.html")
    assert page.tone == "bad"
    for words in (
        "1 of 4",
        "a: dead",
        "c, d: dead - it left no log",
        "crashed",
        "log of the leader, a, b are cut off",
    ):
        assert words in page.verdict
    assert page.trace("timeline", "no ticks")["y"] == [2]


def test_without_the_leaders_log_no_observer_error_is_claimed(copy):
    for name in ("leader.log", "run.json"):
        (copy / name).unlink()
    page = report(copy)
    assert page.tone == "doubtful" and "own estimate" in page.verdict
    assert "observer-error" not in page.figures and "tracking-error" in page.figures


def test_a_run_that_left_no_log_at_all(copy):
    edit_manifest(copy, end=None)
    for log in copy.glob("*.log"):
        log.write_bytes(b"")
    page = report(copy)
    assert (page.tone, page.figures) == ("bad", {}) and "No agent left a log" in page.verdict


@pytest.mark.skipif(COMPILED, reason="compiled methods cannot be replaced")
def test_a_leader_that_never_started(tmp_path, monkeypatch):
    monkeypatch.setattr(LeaderNode, "_start", lambda self, now: None)
    monkeypatch.setattr(
        "coopreg.deploy.simulation.virtual_agent.VirtualAgent._true_time", lambda self, now: np.nan
    )
    folder = record(tmp_path, fleet_table({"a": ["leader"]}, duration=1)).folder
    edit_manifest(folder, end=None)
    page = report(folder)
    assert page.tone == "bad" and page.verdict.startswith("The leader never started")
    assert page.trace("timeline", "waiting")["x"] == pytest.approx([1, 1])


def test_a_runaway_at_its_input_limit_is_not_called_good(tmp_path):
    defaults = {"plant": LAG | {"A": [[1]], "x0": [1]}, "limits": {"input": [[-1, 1]]}}
    page = Page(write_report(record(tmp_path, fleet_table({"a": ["leader"]}, 5, defaults))))
    assert page.tone == "bad"
    assert "tripped: a runaway" in page.verdict and "at its limit" in page.verdict
    defaults["limits"]["monitor"] = False
    (unwatched := tmp_path / "unwatched").mkdir()
    page = Page(write_report(record(unwatched, fleet_table({"a": ["leader"]}, 5, defaults))))
    assert page.tone == "bad"
    assert "not on the reference" in page.verdict and "at its limit" in page.verdict


def test_a_large_fleet_shows_its_worst_and_says_so(run, tmp_path):
    page = Page(write_report(record(tmp_path, crowd_table(44, run.folder / "a.gains.json"))))
    drawn = {trace.get("meta") for trace in page.figures["output"]["data"]} - {None}
    assert len(drawn) == 40 and page.trace("output", "n44")["showlegend"]
    assert sum(trace["showlegend"] for trace in page.figures["output"]["data"]) == 8 + 1
    assert "43 of 44" in page.verdict and "n44: safe - cut off" in page.verdict
    assert "only the worst 40" in page.text


def test_a_folder_without_a_run_is_bad_input(tmp_path):
    result = coopreg("report", tmp_path)
    assert result.returncode == 2 and "holds no run" in result.stderr


def test_in_a_browser_it_draws_zooms_together_and_saves(chromium, run, page):  # noqa: F811
    with visiting(chromium, (run.folder / "report.html").as_uri()) as shown:
        assert [lines_drawn(shown, name) for name in [*TIME_FIGURES[:4], "graph"]] == [5, 4, 4, 5, 7]
        assert shown.locator("#timeline .bars .point").count() > 15
        assert shown.locator(".modebar-btn").count() == 3 * len(page.figures)  # none that uploads the plot
        box = shown.locator("#output .nsewdrag").bounding_box()
        shown.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 50)
        shown.mouse.down()
        shown.mouse.move(box["x"] + box["width"] * 11 / 12, box["y"] + 50, steps=3)
        shown.mouse.up()
        wait_for(lambda: axis_range(shown, "timeline")[0] > 0, "the zoom to spread")
        for name in TIME_FIGURES:
            assert axis_range(shown, name) == pytest.approx([9, 11], abs=0.05)
        assert axis_range(shown, "tracking-error", "yaxis")[1] < -2
        shown.click("#whole-run")
        assert [axis_range(shown, name) for name in TIME_FIGURES] == [[0, 12]] * 5
        shown.select_option("#only", "c")
        assert lines_drawn(shown, "output") == 2
        saved = {}
        for kind in ("svg", "png"):
            with shown.expect_download() as download:
                shown.click(f"#output [data-save={kind}]")
            saved[download.value.suggested_filename] = download.value.path().read_bytes()
    assert saved["output.png"].startswith(b"\x89PNG")
    assert b"js-line" in saved["output.svg"] and b"<image" not in saved["output.svg"]


def test_in_a_browser_overflow_is_drawn_and_names_stay_text(chromium, tmp_path):  # noqa: F811
    table = fleet_table({"a": ["leader"]}, 10, leader={"S": [[80]], "v0": [1], "C": [[1]]})
    folder, name = record(tmp_path, table).folder, "<b onclick=x>&amp;"
    (folder / "a.log").rename(folder / f"{name}.log")
    edit_manifest(folder, title=HOSTILE, followers=[name], kind="run")
    with visiting(chromium, write_report(open_recording(folder)).as_uri()) as shown:
        assert shown.inner_text("h1") == HOSTILE
        assert shown.locator("#output .legendtext").first.text_content() == name
        assert shown.locator("main img, main a, main b").count() == 0
        assert shown.get_attribute("#verdict", "class") == "bad"
        assert lines_drawn(shown, "tracking-error") == 1
        assert shown.locator("#lateness .point").count() > 100


def test_in_a_browser_the_view_from_above_follows_its_slider(chromium, tmp_path):  # noqa: F811
    plane = {"kind": "linear", "A": [[-1, 0], [0, -2]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]]}
    table = fleet_table({"a": ["leader"], "b": ["a"]}, 8, {"plant": plane, "F": [[-1, 0], [0, -1]]})
    table["followers"]["b"]["F"] = [[2, 0], [0, 2]]
    with visiting(chromium, write_report(record(tmp_path, table)).as_uri()) as shown:
        assert lines_drawn(shown, "top") == 4
        shown.locator("#time-slider input").fill("5")
        dots = shown.locator("#top .chart").evaluate("c => [2, 5].map(k => [c.data[k].x[0], c.data[k].y[0]])")
        on_circle = np.array([np.sin(5), np.cos(5)])
        np.testing.assert_allclose(dots, [on_circle, -2 * on_circle], atol=0.03)
        assert shown.inner_text("#time-slider output") == "5.0 s"
        shown.click("#time-slider button")
        wait_for(lambda: shown.inner_text("#time-slider output") == "8.0 s", "the run to be played")
