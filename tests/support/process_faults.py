"""A real fleet of unruly motors, the faults that can be thrown at it, and the judge of what it did.

The judge believes only what each motor was given, and which processes exist.
"""

import json
import os
import random
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import psutil

from coopreg.deploy import load_fleet, simulate_fleet
from support import COOPREG, coopreg
from support.fleets import fleet_table, write_fleet
from support.live import gone, wait_for

SAFE = 0.125
HARMLESS = [
    *("ends_worker", "leaves_workers", "forks_and_returns", "sets_handlers", "ignores_signals_in_c"),
    *(
        "masks_signals",
        "lingers",
        "changes_folder",
        "chatters",
        "is_cancelled",
        "crashes_on_close",
        "hangs_on_close",
    ),
]
FATAL = [
    "loses_thread",
    "exits",
    "exits_in_c",
    "crashes",
    "closes_descriptors",
    "holds_pythons_lock",
    "replaces_the_process",
    "disarms_the_timer",
]
TRIPPING = ["hangs", "sticks", "bumps"]
SIGNALS = ["SIGKILL", "SIGTERM", "SIGINT", "SIGTSTP", "SIGQUIT", "SIGSTOP", "SIGUSR2"]
AROUND = ["unplug", "replug", "kill_leader", "remove_folder", "close_pipe", "stop_one"]
ENDS = ["duration", "stop", "SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP", "SIGQUIT", "SIGSTOP", "SIGKILL"]
_RIG = Path(__file__).with_name("unruly_rig.py")
_LONGEST_STANDING = 10.0  # seconds for which a dead follower's input may stand, on a busy machine


def learn_gains(folder):
    """A file of gains that suit every motor."""
    table = fleet_table({"a": ["leader"]}, 3, rate=50)
    return simulate_fleet(load_fleet(write_fleet(folder, table)), folder / "run").folder / "a.gains.json"


class Bench:
    """One folder, with a fleet file for followers of these names, and all that is started in it."""

    def __init__(self, folder, gains, names, duration=200, hang=0.5, **settings):
        self.folder, self.names, self.out = folder, list(names), folder / "out"
        self.launcher = None
        limits = {"safe_input": [SAFE], "state": [[-4, 4]], "monitor": False, "hang": hang}
        graph = {name: ["leader"] for name in names}
        table = fleet_table(
            graph, duration, {"limits": limits, "gains": str(gains)}, **{"rate": 50} | settings
        )
        table["bounds"]["depth"] = 1
        plant = {"kind": "python", "factory": f"{_RIG}:Motor", "states": 1, "inputs": 1, "outputs": 1}
        for name, follower in table["followers"].items():
            follower["plant"] = plant | {"options": {"place": str(folder / name)}}
        write_fleet(folder, table)

    def spawn(self, *arguments, env=None, **how):
        with (self.folder / "said").open("ab") as said:
            how = {"stdin": subprocess.DEVNULL, "stdout": said, "stderr": said} | how
            env = os.environ | {"BENCH": str(self.folder)} | (env or {})
            return psutil.Popen([COOPREG, *map(str, arguments)], cwd=self.folder, env=env, **how)

    def start(self, **how):
        self.launcher = self.spawn("run", "fleet.toml", "--out", self.out, process_group=0, **how)
        for name in self.names:
            self.driven(name)

    def finish(self, number=None):
        """The launcher's exit status, and the followers of the summary."""
        if number is not None:
            self.launcher.send_signal(number)
        status, summary = self.launcher.wait(90), self.out / "summary.json"
        return status, json.loads(summary.read_text())["followers"] if summary.exists() else None

    def trace(self, name):
        """Rows of time, process and input."""
        path = self.folder / f"{name}.trace"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [(float(t), int(pid), float(u)) for t, pid, u in map(str.split, lines)]

    def driven(self, name, since=0.0, other_than=None):
        """Waits until the motor is driven, and returns the process that does it."""

        def drivers():
            return [pid for t, pid, u in self.trace(name) if t > since and u != SAFE and pid != other_than]

        return wait_for(drivers, f"{name} to be driven")[-1]

    def at_rest(self, name):
        return self.trace(name)[-1][2] == SAFE

    def order(self, name, word, wait=True):
        (draft := self.folder / "draft").write_text(word)
        order = draft.replace(self.folder / f"{name}.order")
        if wait:
            wait_for(lambda: not order.exists(), f"{name} to take the order")

    def plug(self, name, plugged):
        switch = self.folder / f"{name}.unplugged"
        switch.unlink(missing_ok=True) if plugged else switch.touch()

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                ours = process.environ().get("BENCH") == str(self.folder) or process.cwd() == str(self.folder)
                found += [process] if ours and process.pid != os.getpid() and not gone(process) else []
        return found

    def agent(self, name):
        """Its present process, if it has one."""
        for process in self.launcher.children():
            with suppress(psutil.Error):
                if str(self.out / f"{name}.toml") in (line := process.cmdline()) and "--rescue" not in line:
                    return process
        return None

    def said(self):
        return (self.folder / "said").read_text(errors="replace")


@contextmanager
def open_bench(folder, *arguments, **settings):
    folder.mkdir(exist_ok=True)
    bench = Bench(folder.resolve(), *arguments, **settings)
    try:
        yield bench
    finally:
        for process in bench.processes():
            with suppress(psutil.Error):
                process.kill()


def draw_sequence(seed):
    """Rows of pause, fault and follower; then how the run ends, and the limit of restarts."""
    draw = random.Random(seed)
    kinds = [HARMLESS, FATAL, FATAL, TRIPPING, SIGNALS, AROUND]
    steps = [
        (draw.uniform(0, 0.8), draw.choice(draw.choice(kinds)), draw.choice("ab"))
        for _ in range(draw.randint(2, 5))
    ]
    return steps, draw.choice(ENDS), draw.choice([0, 1, 5, 5])


def play(folder, gains, seed):
    """Throws one sequence. Returns what was wrong, and the exit status."""
    steps, end, limit = draw_sequence(seed)
    duration = sum(pause for pause, _, _ in steps) + 3 if end in ("duration", "SIGSTOP") else 200
    with open_bench(folder, gains, "ab", duration, restart={"limit": limit}) as bench:
        bench.start(stdout=subprocess.PIPE)
        began = time.monotonic()
        for pause, fault, name in steps:
            time.sleep(pause)
            with suppress(psutil.NoSuchProcess):
                _throw(bench, fault, name)
        time.sleep(random.Random(seed).uniform(0, 1))
        asked = began + duration if end in ("duration", "SIGSTOP") else time.monotonic()
        _end(bench, end, began + duration)
        ended = asked, min(time.monotonic(), began + duration)
        status, followers = bench.finish()
        with suppress(AssertionError):
            wait_for(lambda: not bench.processes(), "all to end", patience=10)
        unplugged = {name for _, fault, name in steps if fault == "unplug"}
        wrong = [f"a process is left: {process.cmdline()}" for process in bench.processes()]
        wrong += ["there is no summary"] if followers is None and end != "SIGKILL" else []
        for name in bench.names:
            found = _judge(bench.trace(name), status, (followers or {}).get(name), ended, name in unplugged)
            wrong += [f"{name}: {text}" for text in found]
        bench.launcher.stdout.close()
        return wrong, status


def _throw(bench, fault, name):
    if fault in SIGNALS or fault in ("unplug", "kill_leader"):
        if fault == "unplug":
            bench.plug(name, False)
        if (process := bench.agent("leader" if fault == "kill_leader" else name)) is not None:
            process.send_signal(getattr(signal, fault, signal.SIGKILL))
    elif fault == "replug":
        for each in bench.names:
            bench.plug(each, True)
    elif fault == "remove_folder":
        shutil.rmtree(bench.out, ignore_errors=True)
    elif fault == "close_pipe":
        bench.launcher.stdout.close()
    elif fault == "stop_one":
        bench.spawn("stop", "--only", name)
    else:
        bench.order(name, fault, wait=False)


def _end(bench, end, due):
    if end == "duration":
        with suppress(psutil.TimeoutExpired):
            bench.launcher.wait(max(due - time.monotonic(), 0))
    elif end == "stop":
        coopreg("stop", cwd=bench.folder)
    else:
        if end in ("SIGKILL", "SIGSTOP"):
            _let_settle(bench)
        with suppress(psutil.NoSuchProcess):
            bench.launcher.send_signal(getattr(signal, end))
            if end == "SIGSTOP":
                time.sleep(max(due + 1.5 - time.monotonic(), 0))
                bench.launcher.send_signal(signal.SIGCONT)


def _let_settle(bench):
    """A follower that dies with no launcher left is beyond what software can cover, so faults first play out."""

    def settled(name):
        (bench.folder / f"{name}.order").unlink(missing_ok=True)
        t, _, u = bench.trace(name)[-1]
        return u == SAFE or t > since or (bench.folder / f"{name}.unplugged").exists()

    since = time.monotonic() + 0.3
    with suppress(AssertionError):
        wait_for(lambda: all(map(settled, bench.names)), "the faults to play out", _LONGEST_STANDING)


def _judge(trace, status, summary, ended, unplugged):
    """`ended` holds the moments before and after the end was asked for."""
    if trace[-1][2] != SAFE:
        named = summary is not None and summary["unsafe"]
        if not (unplugged and status != 0 and (named or status == -signal.SIGKILL)):
            yield f"it was left at {trace[-1][2]:.3f}, with exit status {status} and unsafe = {named}"
    elif summary is not None and summary["unsafe"] and not unplugged:
        yield f"it is safe, but the summary says: {summary['unsafe']}"
    driven = [t for t, _, u in trace if u != SAFE]
    if driven[-1] > ended[1] + 2.5:
        yield f"it was driven {driven[-1] - ended[1]:.1f} s after the end"
    standing = (
        max(later[0] - t for (t, _, u), later in pairwise(trace) if u != SAFE) if len(driven) > 1 else 0
    )
    if standing > _LONGEST_STANDING and not unplugged:
        yield f"an input stood for {standing:.1f} s"
    if summary is not None and summary["state"] == "regulating" and driven[-1] < min(ended) - 4:
        yield f"the summary says regulating, but it was last driven {min(ended) - driven[-1]:.1f} s before the end"
