import csv
import json
import math
import signal
import subprocess

import psutil
import pytest

from coopreg.console.commands.sweep.axes import default_axes, parse_axes
from coopreg.console.commands.sweep.heat_maps import sweep_page
from coopreg.console.commands.sweep.results import Results, rows_of
from coopreg.deploy.simulation.sweep import Cell
from coopreg.deploy.simulation.trial import FollowerOutcome, Trial
from coopreg.runtime.errors import BadInput
from support import COOPREG, coopreg
from support.browser import chromium, lines_drawn, visiting  # noqa: F401
from support.fleets import demo_table, fleet_table, write_fleet
from support.live import gone, wait_for
from support.pages import Page


@pytest.mark.parametrize(
    ("axis", "text", "values"),
    [
        ("delay", "1s, 0,50ms,0.05,", [0, 0.05, 1]),
        ("delay", "0:100ms:350ms,2", [0, 0.1, 0.2, 0.3, 2]),
        ("loss", "0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
    ],
)
def test_lists_and_ranges(axis, text, values):
    assert parse_axes({axis: text, "rate": None}) == {axis: values}


@pytest.mark.parametrize(
    ("axis", "text"),
    [
        *(("delay", text) for text in ("", "-1", "soon", "0:1", "1:1:0", "0:0:1", "0:1us:1h")),
        *(("loss", text) for text in ("10", "10%", "nan")),
        ("rate", "0"),
        ("noise", "inf"),
    ],
)
def test_a_bad_list_names_its_option(axis, text):
    with pytest.raises(BadInput, match=f"^--{axis}: .* Give "):
        parse_axes({axis: text})


def test_the_default_delays_follow_the_leaders_growth():
    assert [max(default_axes(growth)["delay"]) for growth in (0, 1, 10)] == [1, 1, 0.1]


@pytest.mark.slow
def test_delay_breaks_the_papers_growing_fleet_far_beyond_the_certified_limit(chromium, tmp_path):  # noqa: F811
    table = demo_table()
    table["leader"]["S"] = [[1, 0], [0, 1]]
    options = ("--delay", "5ms,600ms,800ms", "--duration", 14, "--out", tmp_path / "out", "--json")
    result = coopreg("sweep", write_fleet(tmp_path, table), *options)
    assert result.returncode == 0, result.stderr
    points = json.loads(result.stdout)["points"]
    assert [point["holds"] for point in points] == [True, True, False]
    assert 0.005 < points[0]["certified_delay"] < 0.6
    # An error is halved on each hop between f2 and f4, and must outrun exp(t).
    assert points[2]["observer_decay"] == pytest.approx(math.log(2) / 0.8 - 1, abs=0.02)
    assert points[2]["problem"] == "no observer convergence: f2, f3, f4"
    assert points[0]["settling_time"] < points[1]["settling_time"] < points[2]["settling_time"]
    assert "holds up to delay 600 ms, and breaks at 800 ms" in result.stderr and "3 of 3" in result.stderr

    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "sweep.csv",
        "sweep.html",
        "sweep.json",
    ]
    with (tmp_path / "out" / "sweep.csv").open() as file:
        assert [float(row["error_max"]) for row in csv.DictReader(file)] == [p["error_max"] for p in points]
    with visiting(chromium, (tmp_path / "out" / "sweep.html").as_uri()) as page:
        for name in ("error-relative", "settling-time", "observer-decay"):
            assert page.locator(f"#{name} .hm image").count() >= 1 and lines_drawn(page, name) == 1
        assert (
            f"{points[2]['observer_decay']:.3g}/s" in page.locator("#observer-decay .hm").first.text_content()
        )


def test_a_grid_of_three_axes_is_sliced_with_the_limit_of_each_rate(tmp_path):
    def cell(delay, rate, noise):
        state, settled = ("safe", None) if noise and delay else ("regulating", rate + delay)
        problem = "went safe: a" * (state == "safe")
        verdict = {"tone": "bad" if problem else "good", "headline": "", "lines": ["a went safe: too noisy"]}
        outcome = Trial({"a": FollowerOutcome(state, "too noisy", 0.1, 0.1, settled, 2.0)}, verdict, problem)
        return Cell({"delay": delay, "rate": rate, "noise": noise}, None, {20: 0.0, 100: 0.5}[rate], outcome)

    axes = {"delay": [0, 1], "rate": [20, 100], "noise": [0, 0.1]}
    cells = [cell(d, r, n) for n in axes["noise"] for r in axes["rate"] for d in axes["delay"]]
    (tmp_path / "page").write_bytes(sweep_page(Results("", axes, 0.05, 20, False, rows_of(cells))))
    page = Page(tmp_path / "page")
    assert page.figures["settling-time"]["data"][0]["z"] == [[20, 21], [100, 101]]
    assert page.figures["settling-time-2"]["data"][1]["text"] == [["", "\u2717 never"], ["", "\u2717 never"]]
    assert page.figures["error-max"]["data"][2]["x"] == [-0.5, -0.5, 0.5, 0.5]
    assert "6 of 8" in page.verdict and "a went safe: too noisy" in page.verdict


def test_a_rig_is_refused_before_anything_is_written(tmp_path):
    plant = {"kind": "udp", "listen": "127.0.0.1:9001", "send_to": "127.0.0.1:9002"}
    table = fleet_table(
        {"a": ["leader"]}, defaults={"plant": plant | {"states": 1, "inputs": 1, "outputs": 1}}
    )
    result = coopreg("sweep", write_fleet(tmp_path, table), "--jobs", 1, cwd=tmp_path)
    assert result.returncode == 2 and "a rig keeps real time" in result.stderr
    assert "Traceback" not in result.stderr and list(tmp_path.glob("runs/*")) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_keeps_what_it_has_and_leaves_no_process(tmp_path, number):
    path = write_fleet(tmp_path, fleet_table({"a": ["leader"]}, duration=0.5))
    command = [COOPREG, "sweep", path, "--delay", "0,1h", "--jobs", "1", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as sweep:
        try:
            assert sweep.stderr.readline() == "simulated 1 of 2\n"
            workers = psutil.Process(sweep.pid).children()
            sweep.send_signal(number)
            wait_for(lambda: all(map(gone, workers)), "the workers to end")
            complaint = sweep.communicate(timeout=60)[1]
        finally:
            sweep.kill()
    if number == signal.SIGINT:
        assert (sweep.returncode, complaint) == (1, "error: the sweep was interrupted after 1 of 2 points.\n")
        assert len(json.loads((tmp_path / "out" / "sweep.json").read_text())["points"]) == 1
