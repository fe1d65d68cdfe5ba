import http.client
import json
import signal
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil
import pytest

from coopreg.agents.settings.network_options import PeerEntry
from coopreg.console.live import feed, watching
from coopreg.console.live.document import live_page
from coopreg.console.live.server import serving
from coopreg.deploy.results.run_folder import Manifest, write_manifest
from coopreg.runtime.errors import BadInput, RunFailed
from support import coopreg
from support.browser import axis_range, chromium, lines_drawn, visiting  # noqa: F401
from support.fleets import fleet_table
from support.live import live_fleet, wait_for, watcher
from support.pages import HOSTILE, Page

HEADLINE = "28 of 30 followers regulating"


def ask(address, path="/", method="GET", host=None):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    try:
        connection.request(method, path, headers={"Host": host} if host else {})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


class ScriptedFleet:
    """Answers as agents do, one second further on each time. n30 is in trouble, and n29 never answers."""

    def __init__(self, count=30):
        names = [f"n{number}" for number in range(1, count + 1)]
        peers = dict.fromkeys(["leader", *names], PeerEntry("127.0.0.1", 1))
        self.manifest = Manifest(kind="deploy", title=HOSTILE, fleet="", followers=names, peers=peers)
        self.t, self.now, self.asked = 0, 0.0, {}

    def post(self, name, request):
        self.t += name == "leader"
        self.asked[name] = request.since

    def gather(self, timeout):
        asked, self.asked, self.now = self.asked, {}, self.now + timeout
        return {name: self.status(name, since) for name, since in asked.items() if name != "n29"}

    def status(self, name, since):
        link = {
            "age": 0.025,
            "received": 90 * self.t,
            "lost": 10 * self.t,
            "dropped": {},
            "counted": name != "n30",
        }
        state, reason = ("safe", HOSTILE) if name == "n30" else ("regulating", "")
        status = {"state": state, "reason": reason, "t": self.t, "missed": 0, "links": {"leader": link}}
        times = [] if since is None else [k / 10 for k in range(10 * self.t) if k / 10 > since]
        return status | {"error": 0.1, "samples": [[t, [t % 3], [0.1], [float("nan")]] for t in times]}


@pytest.fixture
def scripted(monkeypatch):
    fleet = ScriptedFleet()
    monkeypatch.setattr(feed, "time", SimpleNamespace(monotonic=lambda: fleet.now))
    return fleet, feed.Feed(fleet, with_samples=True)


def test_each_viewer_gets_each_sample_once_however_seldom_it_asks(scripted):
    _, source = scripted
    eager, batch = [], 0
    for _ in range(3):
        source.poll()
        news = source.news(batch)
        eager, batch = eager + dict(news["samples"])["n1"], news["batch"]
    lazy = dict(source.news(0)["samples"])["n1"]
    assert [row[0] for row in eager] == [row[0] for row in lazy] == [k / 10 for k in range(30)]


def test_the_server_is_on_loopback_read_only_and_checks_the_host():
    with serving(0, b"page", lambda after: {"after": after}) as address:
        port = urlsplit(address).port
        listening = [c.laddr.ip for c in psutil.Process().net_connections() if c.laddr.port == port]
        assert listening == ["127.0.0.1"]
        assert ask(address) == ask(address, host="localhost:9000") == (200, b"page")
        assert json.loads(ask(address, "/news?after=7")[1]) == {"after": 7}
        assert {ask(address, host=host)[0] for host in ("other.example", "localhost.example")} == {403}
        assert {ask(address, path)[0] for path in ("/run.json", "/news?after=x")} == {404}
        assert ask(address, method="POST")[0] == 501
        with pytest.raises(BadInput, match="--port"), serving(port, b"", dict):
            pass


def test_thirty_agents_in_a_browser_with_trouble_first_and_words_as_text(chromium, scripted):  # noqa: F811
    fleet, source = scripted
    for _ in range(40):
        source.poll()
    with serving(0, live_page(fleet.manifest), source.news) as address, visiting(chromium, address) as page:
        wait_for(lambda: lines_drawn(page, "error") == 3, "the plots")
        assert axis_range(page, "output") == [10, 40]
        assert page.inner_text("h1") == HOSTILE and page.inner_text("#verdict h2") == HEADLINE
        first, second = (
            page.locator("#agents tbody tr").nth(n).locator("td").all_inner_texts() for n in (0, 1)
        )
        assert (first[1:3], second[1:3], second[5]) == (["n29", "silent"], ["n30", "safe"], HOSTILE)
        assert page.locator("main img, main a").count() == 0
        page.uncheck("[aria-label='Plot n1']")
        page.check("[aria-label='Plot n5']")
        assert page.locator("#error .legendtext").all_text_contents() == ["n30", "n2", "n5"]
        source.poll()
        wait_for(lambda: axis_range(page, "output") == [11, 41], "the plots to scroll")
        link = page.locator("#links tbody tr").nth(2).locator("td").all_inner_texts()
        assert link[1:5] == ["heard", "25.0 ms", "10.0 %", "10.0 %"]


def test_a_fleet_that_does_not_answer_is_a_failure_with_an_address(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "_PATIENCE", 0.1)
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        port = mute.getsockname()[1]
        peers = {"leader": PeerEntry("127.0.0.1", port - 1)}
        write_manifest(tmp_path, Manifest(kind="run", title="", fleet="x", followers=[], peers=peers))
        with pytest.raises(RunFailed, match=f"leader, for one, should answer at 127.0.0.1:{port}"):
            watching.watch_run(tmp_path, None)


def test_a_simulation_cannot_be_watched(tmp_path):
    write_manifest(tmp_path, Manifest(kind="simulate", title="", fleet="x", followers=["a"]))
    result = coopreg("watch", tmp_path)
    assert result.returncode == 2 and "holds a simulation" in result.stderr


@pytest.mark.realtime
@pytest.mark.slow
def test_a_real_fleet_is_watched_and_goes_on_whatever_its_viewers_do(chromium, tmp_path):  # noqa: F811
    table = fleet_table({"a": ["leader"]}, secure=True, links={"delay": "30ms"})
    with live_fleet(tmp_path, table) as fleet:
        fleet.reaches("a", "regulating")

        def ticks_on():
            before = fleet.reaches("a", "regulating")["ticks"]
            fleet.reaches("a", "regulating", further=lambda status: status["ticks"] > before + 30)

        with watcher(fleet.folder) as terminal, watcher(fleet.folder, "--page") as paged:
            assert any("a: regulating" in line for line in terminal.stdout)
            terminal.send_signal(signal.SIGINT)
            assert "was not stopped" in terminal.stdout.read() and terminal.wait() == 0

            address = paged.stdout.readline().split()[-1]
            with socket.socket() as stuck, visiting(chromium, address) as page:
                # This viewer asks for megabytes, and never reads them.
                stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
                stuck.connect(("127.0.0.1", urlsplit(address).port))
                stuck.sendall(b"GET / HTTP/1.0\r\nHost: localhost\r\n\r\n")
                wait_for(lambda: lines_drawn(page, "output") == 2, "the output and its reference")
                assert lines_drawn(page, "error") == lines_drawn(page, "input") == 1
                page.wait_for_selector("#links tr:has-text('leader \u2192 a'):has-text('heard')")
                newest = "chart => chart.data[0].x.at(-1)"
                before = page.locator("#output .chart").evaluate(newest)
                wait_for(lambda: page.locator("#output .chart").evaluate(newest) > before, "new samples")
            paged.send_signal(signal.SIGSTOP)
            ticks_on()
            paged.send_signal(signal.SIGCONT)
            status, summary = fleet.finish(signal.SIGINT)
            assert "has ended" in paged.communicate(timeout=60)[0] and paged.returncode == 0
    assert (status, summary["followers"]["a"]["restarts"]) == (0, 0)
    lateness = Page(fleet.folder / "report.html").trace("lateness", "a")["y"]
    assert lateness.max() >= summary["followers"]["a"]["late_p99_us"] - 1
