"""The live verdict, on the statuses of simulated agents, and the live page's handling."""

import json
import signal
from types import SimpleNamespace

import numpy as np
import pytest

from coopreg.agents.settings.network_options import PeerEntry
from coopreg.console.live import feed
from coopreg.console.live.document import live_page
from coopreg.console.live.server import serving
from coopreg.deploy import load_fleet, open_recording
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from support.browser import axis_range, chromium, lines_drawn, visiting  # noqa: F401
from support.fleets import write_fleet
from support.floors import floor_table, goto
from support.live import live_fleet, wait_for, watcher

PAIR = {"a": [0, 0], "b": [1, 0]}


class Simulated:
    """Stands in for the operator's line: each poll takes a simulation a quarter of a second further."""

    def __init__(self, folder, table, monkeypatch):
        self.simulation = Simulation(load_fleet(write_fleet(folder, table)), None, None, NoViewer(), False)
        self.manifest, self.asked, self.now = self.simulation.manifest, {}, 0.0
        self.manifest.peers = dict.fromkeys(self.simulation.agents, PeerEntry("127.0.0.1", 1))
        monkeypatch.setattr(feed, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.feed = feed.Feed(self, with_samples=True)

    def post(self, name, request):
        self.asked[name] = request.since

    def gather(self, timeout):
        self.now += timeout
        while self.simulation.t < self.now:
            self.simulation.step()
        nodes = {name: node for name in self.asked if (node := self.simulation.agents[name].node)}
        return {
            name: node.status() | {"samples": self.asked[name] and node.samples(self.asked[name])}
            for name, node in nodes.items()
        }

    def until(self, t):
        """The verdict's tone and words by then."""
        while self.now < t:
            self.feed.poll()
        verdict = self.feed.news(0)["verdict"]
        return verdict["tone"], " ".join([verdict["headline"], *verdict["lines"]])


def test_an_error_beyond_the_tolerance_is_said_for_as_long_as_it_lasts(tmp_path, monkeypatch):
    slow = {"tolerance": 0.02, "limits": {"input": [[-0.5, 0.5]] * 2}}
    fleet = Simulated(
        tmp_path, floor_table({"a": [0, 0]}, 60, slow, events=[goto(2, [2, 0], 1)]), monkeypatch
    )
    assert fleet.until(1.5)[0] == "good"
    tone, words = fleet.until(4)
    assert tone == "doubtful" and "y1's error reached 1.6" in words and "tolerance of 0.02" in words
    assert fleet.until(11)[0] == "good"
    json.dumps(fleet.simulation.statuses(), allow_nan=False)


def test_two_that_came_too_close_stay_in_the_verdict(tmp_path, monkeypatch):
    table = floor_table(PAIR, 60, spacing=0.3)
    table["followers"]["b"]["plant"] = {"x0": [-1, 0.1]}
    fleet = Simulated(tmp_path, table, monkeypatch)
    tone, words = fleet.until(6)
    assert tone == "bad" and "a and b came within 0.05" in words and "spacing of 0.3" in words


def test_a_cut_link_is_said_before_its_follower_goes_safe_and_remembered_after(tmp_path, monkeypatch):
    link = {"from": "a", "to": "b"}
    events = [{"at": 1, "cut": link}, {"at": 7, "heal": link}, {"at": 9, "kill": "a"}]
    fleet = Simulated(tmp_path, floor_table(PAIR, 60, events=events), monkeypatch)
    tone, words = fleet.until(3)
    assert tone == "doubtful" and "a \u2192 b fell silent at 1 s" in words and "coopreg send" in words
    assert fleet.until(6.5)[0] == "bad"
    tone, words = fleet.until(12)
    assert (
        tone == "doubtful" and "b: it stopped regulating at 6.0 s" in words and "a: its process died" in words
    )


@pytest.mark.parametrize(("goal", "tone"), [(2, "good"), (1, "doubtful")])
def test_a_detour_is_no_error_until_the_follower_is_stuck(tmp_path, monkeypatch, goal, tone):
    avoid = {"speed": 0.4, "acceleration": 0.6, "obstacles": [{"centre": [1, 0], "radius": 0.3}]}
    table = floor_table({"a": [0, 0]}, 60, {"radius": 0.1, "tolerance": 0.15}, avoid=avoid)
    fleet = Simulated(tmp_path, table | {"events": [goto(1, [goal, 0], 8)]}, monkeypatch)
    found, words = fleet.until(6 if goal == 2 else 20)
    assert found == tone and "largest detour" in words
    assert ("for it is blocked by" in words) == (goal == 1)


@pytest.mark.slow
def test_the_page_keeps_a_legends_click_and_a_pause_and_draws_bodies(chromium, tmp_path, monkeypatch):  # noqa: F811
    fleet = Simulated(
        tmp_path, floor_table(PAIR, 60, {"radius": 0.2}, events=[goto(1, [1, 1], 20)]), monkeypatch
    )
    fleet.until(6)
    with (
        serving(0, live_page(fleet.manifest), fleet.feed.news) as address,
        visiting(chromium, address) as page,
    ):
        wait_for(lambda: lines_drawn(page, "error") == 2, "the plots")
        spans = page.locator("#top .chart").evaluate(
            "c => c.data.filter(t => t.role === 'body').map(t => Math.max(...t.x) - Math.min(...t.x))"
        )
        np.testing.assert_allclose(spans, [0.4, 0.4])
        page.locator("#error .legendtoggle").first.click()
        wait_for(lambda: lines_drawn(page, "error") == 1, "the click")
        fleet.until(8)
        wait_for(lambda: axis_range(page, "error")[1] > 7.9, "a refresh")
        assert lines_drawn(page, "error") == 1
        page.click("#pause")
        paused = axis_range(page, "output")
        fleet.until(12)
        page.wait_for_selector("#clock:has-text('t = 12')")
        page.uncheck("[aria-label='Plot b']")
        assert axis_range(page, "output") == paused
        assert page.locator("#output .chart").evaluate("c => c.data[0].x.at(-1)") <= paused[1]


@pytest.mark.realtime
@pytest.mark.slow
def test_after_a_failed_run_the_page_has_its_verdict_and_can_be_reloaded(chromium, tmp_path):  # noqa: F811
    table = floor_table({"a": [0, 0]}, defaults={"tolerance": 0.02, "limits": {"input": [[-1e-3, 1e-3]] * 2}})
    table["followers"]["a"]["plant"] = {"x0": [1, 0]}
    with live_fleet(tmp_path, table) as fleet:
        fleet.reaches("a", "regulating")
        with watcher(fleet.folder, "--page") as watch:
            with visiting(chromium, watch.stdout.readline().split()[-1]) as page:
                page.wait_for_selector("#verdict.doubtful:has-text('beyond the tolerance of 0.02')")
                status, summary = fleet.finish(signal.SIGINT)
                for _ in range(2):
                    page.wait_for_selector("#verdict.bad:has-text('report.html')")
                    assert page.inner_text("#verdict h2") == summary["verdict"]["headline"]
                    assert page.locator("#agents .badge").all_inner_texts() == ["stopped"] * 2
                    page.reload()
            assert "FAILED" in watch.communicate(timeout=60)[0]
            assert (status, watch.returncode) == (1, 0)


@pytest.mark.realtime
@pytest.mark.slow
def test_a_run_whose_launcher_is_killed_was_cut_short(tmp_path):
    with live_fleet(tmp_path, floor_table({"a": [0, 0]})) as fleet:
        fleet.reaches("a", "regulating")
        fleet.launcher.kill()

        def headline():
            return open_recording(fleet.folder).summary()["verdict"]["headline"]

        wait_for(lambda: "Cut short" in headline(), "the agents to stop")
        summary = open_recording(fleet.folder).summary()
    assert (summary["complete"], summary["exit_status"]) == (False, 1)
