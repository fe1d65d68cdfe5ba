"""From the keyboard, or from lines of text, to the leader of a running fleet."""

import os
import re
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from coopreg.agents.settings.schema import naming
from coopreg.agents.settings.toml_file import parse_toml
from coopreg.console.terminal import warn
from coopreg.deploy.fleet.event_book import kept_fleet
from coopreg.deploy.fleet.motion.tables import Live
from coopreg.deploy.live.real_time import OperatorLine
from coopreg.deploy.live.steering import NOT_LIVE, steer_reference
from coopreg.deploy.supervision.control import Control
from coopreg.runtime.errors import BadInput, RunFailed

# Each key's axis and sign. Terminals send an arrow in one of two ways.
_ARROWS = {"C": (0, 1), "D": (0, -1), "A": (1, 1), "B": (1, -1)}
_KEYS = {f"\x1b{way}{key}": move for way in "[O" for key, move in _ARROWS.items()} | {
    "\x1b[5~": (2, 1),
    "\x1b[6~": (2, -1),
}
_HELP = "Hold an arrow key to drive. Page Up and Page Down move a third axis. Space stops, and q quits."
_GIVE_UP = 5.0  # seconds without an answer: longer than a restart of the leader


def steer_from_input(folder: Path) -> None:
    """Until the input ends. Raises BadInput for a line that is no goal or velocity."""
    with Control(folder) as control:
        leader = kept_fleet(folder).settings.leader
        if not isinstance(leader.reference, Live):
            raise BadInput(NOT_LIVE)
        steer, axes = _patiently(OperatorLine(control)), len(leader.S)
        if not sys.stdin.isatty():
            for number, line in enumerate(sys.stdin, 1):
                with naming(f"line {number}"):
                    if table := _parsed(line):
                        steer(table)
            return
        for velocity in _velocities(axes, leader.reference.speed):
            steer({"velocity": velocity})
        steer({"velocity": [0.0] * axes})


def _patiently(line: OperatorLine) -> Callable[[dict[str, Any]], None]:
    """A leader that restarts misses some, and one that never answered or stays silent ends the command."""
    answered: list[float] = []

    def steer(table: dict[str, Any]) -> None:
        try:
            steer_reference(line, table)
        except RunFailed as error:
            if not answered or time.monotonic() - answered[0] > _GIVE_UP:
                raise
            warn(str(error))
        else:
            answered[:] = [time.monotonic()]

    return steer


def _parsed(line: str) -> dict[str, Any]:
    text = line.lstrip("\ufeff").partition("#")[0].strip()
    if "=" in text or not text:
        return parse_toml(text)
    key, numbers = re.fullmatch(r"(to|velocity)?[\s:]*(.*)", text).groups()  # type: ignore[union-attr]
    try:
        return {key or "to": [float(word) for word in re.split(r"\s*[,;\s]\s*", numbers.strip("[]() "))]}
    except ValueError:
        raise BadInput(
            f"{text!r} is no goal. Write numbers, as in 0.4 0.1, or velocity = [0.2, 0]."
        ) from None


def _velocities(axes: int, speed: float) -> Iterator[list[float]]:
    """One for each key, and for each repeat of a key that is held. A terminal does not say when one is let go."""
    descriptor = sys.stdin.fileno()
    usual = termios.tcgetattr(descriptor)
    tty.setcbreak(descriptor)
    print(_HELP, flush=True)
    try:
        with suppress(KeyboardInterrupt):
            while typed := os.read(descriptor, 256).decode(errors="ignore"):
                if "q" in typed or "\x04" in typed:
                    return
                velocity = [0.0] * axes
                if (key := max(_KEYS, key=typed.rfind)) in typed and typed.rfind(key) > typed.rfind(" "):
                    axis, sign = _KEYS[key]
                    if (axis := 0 if axes == 1 else axis) < axes:
                        velocity[axis] = sign * speed
                yield velocity
    finally:
        termios.tcsetattr(descriptor, termios.TCSAFLUSH, usual)
