"""Plays systemctl and journalctl on a lab machine, where systemd is not PID 1.

It runs a unit's exact command line as the unit's user, in its folder, with its priority and CPU, and waits
for READY=1. Enabling is done by the real systemctl. It neither restarts a service nor enforces the watchdog.
"""

import json
import os
import pwd
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

STATE = Path("/run/stand-in")
UNITS = Path("/etc/systemd/system")


def settings_of(path):
    return dict(line.split("=", 1) for line in path.read_text().splitlines() if "=" in line)


def state_of(unit):
    path = STATE / f"{unit}.json"
    return json.loads(path.read_text()) if path.exists() else {"ActiveState": "inactive"}


def set_state(unit, **state):
    (draft := STATE / f"{unit}.new").write_text(json.dumps(state))
    draft.replace(STATE / f"{unit}.json")


def keep(unit):
    settings = settings_of(UNITS / unit)
    account = pwd.getpwnam(settings["User"])

    def prepare():
        if "CPUAffinity" in settings:
            os.sched_setaffinity(0, {int(settings["CPUAffinity"])})
        if "CPUSchedulingPolicy" in settings:
            policy = getattr(os, f"SCHED_{settings['CPUSchedulingPolicy'].upper()}")
            os.sched_setscheduler(0, policy, os.sched_param(int(settings["CPUSchedulingPriority"])))
        os.initgroups(account.pw_name, account.pw_gid)
        os.setgid(account.pw_gid)
        os.setuid(account.pw_uid)

    (own := Path("/run", settings["RuntimeDirectory"])).mkdir(0o700, exist_ok=True)
    os.chown(own, account.pw_uid, account.pw_gid)
    notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    notices.bind(f"\0{unit}.{os.getpid()}")
    notices.settimeout(0.05)
    with (STATE / f"{unit}.journal").open("a") as journal:
        service = subprocess.Popen(
            settings["ExecStart"].split(),
            cwd=settings["WorkingDirectory"].replace("%%", "%"),
            env={
                "PATH": "/usr/bin:/bin",
                "NOTIFY_SOCKET": f"@{unit}.{os.getpid()}",
                "RUNTIME_DIRECTORY": str(own),
            },
            stdout=journal,
            stderr=journal,
            preexec_fn=prepare,
        )
    with (STATE / f"{unit}.notices").open("ab", buffering=0) as heard:
        while service.poll() is None:
            try:
                heard.write((notice := notices.recv(99)) + b"\n")
            except TimeoutError:
                continue
            if notice == b"READY=1":
                set_state(unit, ActiveState="active", MainPID=service.pid)
    set_state(
        unit, ActiveState="failed" if service.returncode else "inactive", ExecMainStatus=service.returncode
    )


def leave(units, state):
    while any(state_of(unit)["ActiveState"] == state for unit in units):
        time.sleep(0.02)


def systemctl(verb, *arguments):
    units = [argument for argument in arguments if not argument.startswith("-")]
    if verb == "show":
        enabled = (UNITS / "multi-user.target.wants" / units[0]).is_symlink()
        for key, value in (state_of(units[0]) | {"UnitFileState": "enabled" if enabled else ""}).items():
            print(f"{key}={value}")
    if verb in ("show", "--version"):
        return 0
    with (STATE / "calls").open("a") as calls:  # only root can
        print(verb, *units, file=calls)
    if verb in ("enable", "disable"):
        return subprocess.call([STATE / "systemctl", "--root=/", verb, *units])
    if verb in ("stop", "restart"):
        for pid in filter(None, (state_of(unit).get("MainPID") for unit in units)):
            os.kill(pid, signal.SIGTERM)
        leave(units, "active")
    if verb == "restart":
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        for unit in units:
            set_state(unit, ActiveState="activating")
            subprocess.Popen([sys.executable, "-IS", __file__, "keep", unit], start_new_session=True, **quiet)
        leave(units, "activating")
        return int(any(state_of(unit)["ActiveState"] != "active" for unit in units))
    return 0 if verb in ("stop", "daemon-reload", "reset-failed") else f"Unknown command verb {verb}."


def journalctl(*arguments):
    path = STATE / f"{arguments[arguments.index('-u') + 1]}.journal"
    for line in path.read_text().splitlines() if path.exists() else []:
        print(f"2000-01-01T00:00:00+0000 host env[1]: {line}")


if __name__ == "__main__":
    sys.exit({"systemctl": systemctl, "journalctl": journalctl, "keep": keep}[sys.argv[1]](*sys.argv[2:]))
