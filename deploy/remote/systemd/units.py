"""An agent as a systemd service."""

import hashlib
import os
import re

from coopreg.agents.process.rescue import LONGEST_RESCUE
from coopreg.agents.settings.plant_specs import LinearSpec
from coopreg.deploy.fleet.definition import Fleet

_WATCHDOG = 10.0  # seconds; opening a plant also stalls the loop


def plain_name(text: str) -> str:
    """Fit for a unit's name and a command line, and still distinct."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", text)[:64]
    return plain if plain == text else f"{plain}-{hashlib.sha256(os.fsencode(text)).hexdigest()[:6]}"


def unit_name(title: str, agent: str) -> str:
    """The service of this agent, in the fleet of this title."""
    return f"coopreg-{plain_name(title)}.{plain_name(agent)}.service"


def unit_text(fleet: Fleet, name: str, folder: str, user: str) -> str:
    """`folder` is the fleet's on the host. It and `user` must be printable; a name holds only letters."""
    restart, own = fleet.settings.restart, fleet.agents[name].remote
    follower = fleet.followers.get(name)
    hardware = follower is not None and not isinstance(follower.plant, LinearSpec)
    hang = follower.limits.hang_time(1 / fleet.settings.rate) if follower else 0.0
    agent = f"/usr/bin/env ../venv/bin/python -P -m coopreg.console agent ../{name}.toml"
    scheduling = [] if own.cpu is None else [f"CPUAffinity={own.cpu}"]
    if own.priority is not None:
        # Under fifo, a driver that spins would starve the thread that is there to break it.
        scheduling += ["CPUSchedulingPolicy=rr", f"CPUSchedulingPriority={own.priority}"]
    lines = [
        "# Written by `coopreg deploy`, which replaces it. Keep your own settings in `systemctl edit`.",
        "[Unit]",
        f"Description=coopreg agent {name} of {plain_name(fleet.path.stem)}",
        "Wants=network-online.target",
        "After=network-online.target",
        "StartLimitIntervalSec=0",  # it never gives up. The agent spaces its own restarts.
        "",
        "[Service]",
        "Type=notify",
        f"User={user}",
        "NoNewPrivileges=yes",
        "SyslogIdentifier=coopreg",
        f"WorkingDirectory={folder.replace('%', '%%')}/plant",
        f"ExecStart={agent}",
        *([f"ExecStopPost={agent} --rescue"] if hardware else []),
        f"Restart={'on-failure' if restart.limit else 'no'}",
        f"RestartSec={restart.backoff:.3f}",
        "TimeoutStartSec=180",
        f"WatchdogSec={_WATCHDOG + 3 / fleet.settings.rate + 3 * max(hang - 0.5, 0):.0f}",
        "WatchdogSignal=SIGTERM",  # which leaves the agent a chance to apply its safe input
        f"TimeoutStopSec={LONGEST_RESCUE + 1:.0f}",
        "KillMode=mixed",
        "OOMPolicy=continue",  # a solver that is killed for memory must not take its follower with it
        # For the agent's notes, such as a trip: logind empties /dev/shm when the user logs out.
        f"RuntimeDirectory={unit_name(fleet.path.stem, name).removesuffix('.service')}",
        "RuntimeDirectoryMode=0700",
        "RuntimeDirectoryPreserve=yes",
        *scheduling,
        "",
        "[Install]",
        "WantedBy=multi-user.target",
    ]
    return "\n".join(lines) + "\n"
