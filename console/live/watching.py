"""Carries out `watch`."""

import math
import time
from contextlib import ExitStack
from pathlib import Path

from coopreg.console.live.feed import POLL_INTERVAL, Feed
from coopreg.console.terminal import LiveView
from coopreg.deploy.progress import catching_stop_signals
from coopreg.deploy.results.run_folder import Manifest, read_manifest
from coopreg.deploy.supervision.control import Control
from coopreg.runtime.errors import RunFailed

# Seconds without an answer from anyone. Agents that were just started take a few to load.
_PATIENCE = 10.0


def watch_run(folder: Path, port: int | None) -> None:
    """Until the run ends, or Ctrl-C. With a port, 0 being any free one, a live page is served too."""
    with ExitStack() as held:
        stop = held.enter_context(catching_stop_signals())
        control = held.enter_context(Control(folder))
        feed = Feed(control, with_samples=port is not None)
        if port is not None:
            print(f"Live page: {_serve(held, control, feed, port)}", flush=True)
        with LiveView(math.inf, to_stderr=False) as view:
            while stop.reason is None and not feed.ended:
                feed.poll()
                if feed.answered:
                    view.show(feed.snapshot.t, lambda: feed.snapshot.statuses)
                control.manifest = read_manifest(folder)
                feed.ended = _has_ended(folder, control.manifest, feed)
        if not feed.ended:
            print("No longer watching. The fleet was not stopped: `coopreg stop` does that.")
            return
        print(f"The run in {folder} has ended. `coopreg report` shows it.")
        if port is not None and feed.answered:
            time.sleep(6 * POLL_INTERVAL)  # for open pages to learn of it


def _serve(held: ExitStack, control: Control, feed: Feed, port: int) -> str:
    from coopreg.console.live.document import live_page
    from coopreg.console.live.server import serving

    return held.enter_context(serving(port, live_page(control.manifest), feed.news))


def _has_ended(folder: Path, manifest: Manifest, feed: Feed) -> bool:
    if feed.quiet_for < 2 * POLL_INTERVAL:
        return False
    if manifest.end is not None:
        return True
    # A deployed fleet outlives a broken network, and is worth waiting for.
    if feed.quiet_for > _PATIENCE and not (feed.answered and manifest.kind == "deploy"):
        name, peer = next(iter(manifest.peers.items()))
        raise RunFailed(
            f"no agent of {folder} has answered for {_PATIENCE:g} s. The fleet is not running, or cannot be "
            f"reached: {name}, for one, should answer at {peer.address}:{peer.port + 1}."
        )
    return False
