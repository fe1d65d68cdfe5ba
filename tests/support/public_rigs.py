"""Runs the examples that wrap public simulators, and notes what each simulator truly did."""

import math
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coopreg.agents.core.state import State
from support import ROOT
from support.fleets import simulate

BOUNDS = {
    "heater": {"share of the room used": 1, "closing error": 0.5, "largest output": 50},
    "servo": {"share of the room used": 1, "closing error": 0.02, "largest output": 1.3},
    "quadrotor": {
        "share of the room used": 1,
        "closing error": 0.05,
        "largest tilt, degrees": 30,
        "motion while hovering": 0.05,
    },
}
_ROOM = {"heater": 24.5, "servo": 1.0, "quadrotor": 0.2}
_CLOSING = {"heater": 300, "servo": 6, "quadrotor": 12}  # seconds
_CUT_OFF = 14  # seconds that the quadrotor's run goes on without its leader
_TRUTH = {
    "heater": "[self.lab._T1]",
    "servo": "[self.data.qpos[0]]",
    "quadrotor": "[*self.state['x'], 1 - 2 * (self.state['q'][:2] ** 2).sum()]",  # and the cosine of the tilt
}
_WITNESS = """
import runpy

class Witness(runpy.run_path({path!r})[{name!r}]):
    def read(self):
        with open({diary!r}, "a") as diary:
            print(*{truth}, file=diary)
        return super().read()
"""


@dataclass
class Flight:
    """`truth` has a row for each tick of the follower's `record`."""

    rig: str
    record: object
    truth: np.ndarray
    end: float  # of the time in which it had its leader

    def figures(self):
        t, state = self.record.t, self.record.log.ticks["state"]
        y = self.truth[:, :3]
        learning = (state == State.EXCITING) | (state == State.DESIGNING)
        closing = (t >= self.end - _CLOSING[self.rig]) & (t < self.end)
        error = np.linalg.norm(y - self.reference(t), axis=1)
        regulating = t[state == State.REGULATING]
        figures = {
            "regulating after, s": regulating[0] if len(regulating) else math.nan,
            "share of the room used": np.abs(y[learning] - y[0]).max() / _ROOM[self.rig],
            "closing error": error[closing].max() if (state[closing] == State.REGULATING).all() else math.inf,
        }
        if self.rig != "quadrotor":
            return figures | {"largest output": np.abs(y).max()}
        return figures | {
            "largest tilt, degrees": np.degrees(np.arccos(self.truth[:, 3].min())),
            "motion while hovering": np.ptp(y[t > t[-1] - 3], axis=0).max(),
        }

    def reference(self, t):
        if self.rig == "quadrotor":
            return np.column_stack([np.cos(2 * np.pi * t / 12), np.sin(2 * np.pi * t / 12), np.ones(len(t))])
        return (np.sin(2 * np.pi * t / 6) if self.rig == "servo" else np.full(len(t), 45.0))[:, None]


def fly(rig, seed, options=None, follower=None, **settings):
    """Simulate examples/`rig` as it is, but for the plant's `options`, and keys of the follower and the fleet."""
    example = ROOT / "examples" / rig
    table = tomllib.loads((example / "fleet.toml").read_text()) | {"seed": seed} | settings
    ((name, entry),) = table["followers"].items()
    entry |= follower or {}
    number = str(table["duration"])
    end = 60 * float(number[:-3]) if number.endswith("min") else float(number.rstrip("s"))
    if rig == "quadrotor":
        table |= {"duration": end + _CUT_OFF, "events": [{"at": end, "cut": {"from": "leader", "to": name}}]}
    file, _, plant = entry["plant"]["factory"].partition(":")
    options = ({} if rig == "servo" else {"seed": seed}) | (options or {})
    entry["plant"] |= {"factory": "witness.py:Witness", "options": options}
    with tempfile.TemporaryDirectory() as place:
        folder, diary = Path(place), f"{place}/diary"
        text = _WITNESS.format(path=str(example / file), name=plant, diary=diary, truth=_TRUTH[rig])
        (folder / "witness.py").write_text(text)
        record = simulate(folder, table).follower(name)
        truth = np.loadtxt(diary, ndmin=2)
    missing = len(record.t) - len(truth)  # the last tick reads nothing
    return Flight(rig, record, np.vstack([truth, *[truth[-1]] * missing]), end)
