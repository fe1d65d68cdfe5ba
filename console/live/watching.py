"""Carries out `watch`."""

import json
import math
import shlex
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from coopreg.console.live.feed import POLL_INTERVAL, Feed
from coopreg.console.terminal import LiveView, print_verdict
from coopreg.deploy.progress import StopRequest, catching_stop_signals
from coopreg.deploy.results.recording import open_recording
from coopreg.deploy.results.run_folder import REPORT, SUMMARY, Manifest, read_manifest
from coopreg.deploy.supervision.control import Control
from coopreg.runtime.errors import RunFailed, printable
from coopreg.runtime.network.access import is_loopback

# Seconds without an answer from anyone. Agents that were just started take a few to load.
_PATIENCE = 10.0
# Seconds for the launcher's summary, which a program's run never gets, and for logs to come from other hosts first.
_JUDGING, _FETCHING = 3.0, 60.0
_LONGEST_LINGER = 600.0  # a forgotten page must not hold up a script for ever


def watch_run(folder: Path, port: int | None) -> None:
    """Until the run ends, or Ctrl-C. With a port, 0 being any free one, a live page is served too."""
    with ExitStack() as held:
        stop = held.enter_context(catching_stop_signals())
        control = held.enter_context(Control(folder))
        feed = Feed(control, with_samples=port is not None)
        if port is not None:
            print(f"Live page: {_serve(held, control, feed, port)}", flush=True)
        silence = None
        with LiveView(math.inf, to_stderr=False) as view:
            while stop.reason is None and not feed.ended:
                feed.poll()
                if feed.answered:
                    view.verdict = feed.snapshot.verdict
                    view.show(feed.snapshot.t, lambda: feed.snapshot.statuses)
                control.manifest = read_manifest(folder)
                silence = _silence(folder, control.manifest, feed)
                feed.ended = bool(silence) or (control.manifest.ended and feed.quiet_for >= 2 * POLL_INTERVAL)
        if not feed.ended:
            print("No longer watching. The fleet was not stopped: `coopreg stop` does that.")
            return
        if not silence or (feed.answered and any(folder.glob("*.log"))):
            _conclude(folder, control.manifest, feed, stop)
            if port is not None and feed.answered:
                _linger(feed, stop)
        if silence:
            raise RunFailed(silence)


def _conclude(folder: Path, manifest: Manifest, feed: Feed, stop: StopRequest) -> None:
    """The launcher's verdict, or the logs' own if none comes."""
    local = all(is_loopback(peer.address) for peer in manifest.peers.values())
    patience = (_JUDGING if local else _FETCHING) if feed.answered and manifest.ended else 0.0
    deadline, report = time.monotonic() + patience, folder.resolve() / REPORT
    while (summary := _kept_summary(folder)) is None and time.monotonic() < deadline and stop.reason is None:
        time.sleep(POLL_INTERVAL)
    where = f"Report: {report}"
    if summary is None:
        summary = open_recording(folder).summary()
        where = f"`coopreg report {shlex.quote(str(folder))}` writes {report}"
    feed.conclude(summary, f"The run has ended. {where}")
    print_verdict(summary["verdict"], to_stderr=False)
    print(printable(f"The run in {folder} has ended. {where}"), flush=True)


def _kept_summary(folder: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError):  # it is not there, or not whole yet
        if "verdict" in (summary := json.loads((folder / SUMMARY).read_bytes())):
            return dict(summary)
    return None


def _linger(feed: Feed, stop: StopRequest) -> None:
    """A page that is open can still be reloaded."""

    def viewed() -> bool:
        return time.monotonic() < feed.viewed_until

    if viewed():
        print("The page stays until it is closed, or Ctrl-C.", flush=True)
    deadline = time.monotonic() + _LONGEST_LINGER
    while viewed() and stop.reason is None and time.monotonic() < deadline:
        time.sleep(POLL_INTERVAL)


def _serve(held: ExitStack, control: Control, feed: Feed, port: int) -> str:
    from coopreg.console.live.document import live_page
    from coopreg.console.live.server import serving

    return held.enter_context(serving(port, live_page(control.manifest), feed.news, feed.visited))


def _silence(folder: Path, manifest: Manifest, feed: Feed) -> str | None:
    """What to say if the fleet has gone without an end. A deployed one outlives a broken network, and is waited for."""
    if manifest.ended or feed.quiet_for <= _PATIENCE or (feed.answered and manifest.kind == "deploy"):
        return None
    name, peer = next(iter(manifest.peers.items()))
    return (
        f"no agent of {folder} has answered for {_PATIENCE:g} s. The fleet is not running, or cannot be "
        f"reached: {name}, for one, should answer at {peer.address}:{peer.port + 1}."
    )
