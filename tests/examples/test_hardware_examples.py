"""The examples of docs/guides/hardware.md, run by the installed command."""

import contextlib
import json
import subprocess
import sys

import numpy as np
import pytest

from coopreg.runtime import read_log
from support import ROOT, coopreg, uno
from support.external_plants import free_udp_ports

EXAMPLES = ROOT / "examples"
RIGS = [
    {"mass": 1.0, "spring": 2, "rate": 500, "offset": 0, "drift": 100},
    {"mass": 2.0, "spring": 1, "rate": 333, "offset": 1.7e9, "drift": -200},
    {"mass": 0.5, "spring": 4, "rate": 250, "offset": -1e4, "drift": 5000},
    {"mass": 1.5, "spring": 0, "rate": 100, "offset": 42, "drift": -50},
]


def copy_fleet(example, folder, changes):
    text = (EXAMPLES / example / "fleet.toml").read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "fleet.toml").write_text(text)
    return folder / "fleet.toml"


def regulating(command, fleet, duration, out):
    result = coopreg(command, fleet, "--duration", duration, "--out", out, "--json")
    assert result.returncode == 0, result.stderr
    followers = json.loads(result.stdout)["followers"]
    assert {follower["state"] for follower in followers.values()} == {"regulating"}, result.stderr
    return followers


@pytest.mark.parametrize("example", ["arduino", "udp_rig"])
def test_what_users_copy_for_their_hardware_draws_no_warning(example):
    result = coopreg("check", EXAMPLES / example / "fleet.toml")
    assert result.returncode == 0
    assert "warning" not in (result.stdout + result.stderr).lower()


@contextlib.contextmanager
def udp_rig(port, follower, options):
    # -I -S: the rig can import neither coopreg nor any other installed package.
    command = [sys.executable, "-I", "-S", EXAMPLES / "udp_rig/rig.py", str(port), str(follower)]
    with subprocess.Popen([*command, *(f"--{key}={value}" for key, value in options.items())]) as process:
        try:
            yield
        finally:
            process.terminate()


@pytest.mark.realtime
@pytest.mark.slow
def test_four_udp_rigs_on_their_own_clocks_track_a_unit_sinusoid(tmp_path):
    ports, duration = free_udp_ports(8), 13
    in_file = [9001, 9002, 9003, 9004, 9101, 9102, 9103, 9104]
    fleet = copy_fleet("udp_rig", tmp_path, {f':{a}"': f':{b}"' for a, b in zip(in_file, ports, strict=True)})
    with contextlib.ExitStack() as stack:
        for i, rig in enumerate(RIGS):
            stack.enter_context(udp_rig(ports[4 + i], ports[i], rig | {"log": tmp_path / f"{i}.csv"}))
        regulating("run", fleet, duration, tmp_path / "run")

    leader = read_log(tmp_path / "run/leader.log").ticks
    start = np.nanmedian(leader["clock"] - leader["t"])
    errors = []
    for i, rig in enumerate(RIGS):
        stamp, position, _, force = np.loadtxt(tmp_path / f"{i}.csv", delimiter=",", skiprows=1).T
        t = (stamp - rig["offset"]) / (1 + 1e-6 * rig["drift"]) - start
        last = (t > duration - 3) & (t < duration)
        assert last.sum() > 200
        assert force[-1] == 0
        errors.append(np.abs(position - np.sin(t))[last].max())
    assert max(errors) < 0.03, errors


@pytest.mark.realtime
@pytest.mark.slow
def test_a_run_waits_for_a_board_to_start_and_then_drives_it(tmp_path):
    assert uno.build(tmp_path).returncode == 0
    at_once = "experiment = { offset = [2.5], amplitude = 1, duration = 1 }\nlimits"
    fleet = copy_fleet("arduino", tmp_path, {"/tmp/coopreg-uno": str(tmp_path / "port"), "limits": at_once})
    with uno.emulator(tmp_path, tmp_path / "port"):
        result = coopreg("run", fleet, "--duration", 1, "--out", tmp_path / "run")
    ticks = read_log(tmp_path / "run/board.log").ticks
    assert np.isnan(ticks["x"][~(ticks["t"] > 0), 0]).sum() > 100, result.stderr
    assert np.nanmax(ticks["x"][:, 0]) > 0.1, result.stderr


@pytest.mark.slow
def test_an_emulated_uno_is_learnt_and_regulated(tmp_path):
    assert uno.build(tmp_path).returncode == 0
    factory = ROOT / "tests/support/stepped_uno.py"
    stepped = f'kind = "python", factory = "{factory}:SteppedUno", options = {{ folder = "{tmp_path}" }}'
    fleet = copy_fleet("arduino", tmp_path, {'kind = "serial", port = "/tmp/coopreg-uno"': stepped})
    regulating("simulate", fleet, 15, tmp_path / "run")
    at_a1 = np.loadtxt(tmp_path / "volts.txt")[-300:, 2]
    t = read_log(tmp_path / "run/board.log").ticks["t"][-300:]
    assert np.abs(at_a1 - 2.5 - 0.8 * np.sin(t)).max() < 0.02  # one step of the PWM


@pytest.mark.slow
def test_mujoco_arms_track_because_of_the_internal_model(tmp_path):
    pytest.importorskip("mujoco")
    changes = {"internal_model = true": "internal_model = false", "arm.py": f"{EXAMPLES}/mujoco_arm/arm.py"}
    with_it = regulating("simulate", EXAMPLES / "mujoco_arm/fleet.toml", 16, tmp_path / "with")
    without = regulating("simulate", copy_fleet("mujoco_arm", tmp_path, changes), 16, tmp_path / "without")
    for name in ("light", "heavy"):
        ticks = read_log(tmp_path / f"with/{name}.log").ticks
        last = (ticks["t"] > 16 - 2 * np.pi) & (ticks["t"] < 16)
        wanted = 0.4 + 0.3 * np.column_stack([np.sin(ticks["t"]), np.cos(ticks["t"])])
        assert np.abs(ticks["y"] - wanted)[last].max() < 0.01
        assert with_it[name]["error_max"] < without[name]["error_max"] / 3
