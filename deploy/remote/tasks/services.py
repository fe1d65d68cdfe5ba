"""A fleet's systemd services on a host. Only what differs from the plan is touched."""

import grp
import itertools
import json
import os
import pwd
import shutil
import sys
from pathlib import Path

from . import survey as host_survey
from .basics import (
    Payload,
    Refusal,
    attempt,
    base_folder,
    files_of,
    holds,
    is_private,
    must,
    put_file,
)
from .python import environment, install, why_unusable
from .runs import fleet_folder, note_sent

_UNITS = Path("/etc/systemd/system")
_RECORD = "deployed.json"
_DEVICE_GROUPS = ("dialout", "gpio", "i2c", "spi", "plugdev", "video")
_PROPERTIES = "ActiveState,UnitFileState,NRestarts,ExecMainStatus"
_JOURNAL_LINES = 1000


def survey(request: Payload) -> Payload:
    """As for a run, but the ports of the fleet's own services count as free. Raises Refusal."""
    _check_rights(request)
    agents = _record(request)["agents"].values()
    return host_survey.survey(request, [agent["port"] for agent in agents if _is_up(agent["unit"])])


def stage(request: Payload) -> Payload:
    """All that can be done while the services go on running."""
    _check_rights(request)
    base, user = base_folder(request), request["user"]
    if not base.exists():
        must(*_sudo(), "install", "-d", "-o", str(os.getuid()), "-g", str(os.getgid()), "--", base)
    install(request)
    if os.getuid() == 0:
        _ensure_account(user)
        if why := why_unusable(environment(request), user):
            raise Refusal(
                f"the user {user} cannot run coopreg: {why}. Give a remote.python and a remote.folder "
                "that every user can read.",
                bad_input=True,
            )
    return {}


def activate(request: Payload) -> Payload:
    """Returns what became of each agent."""
    folder, files = fleet_folder(request), files_of(request)
    before, wanted = _record(request)["agents"], request["agents"]
    gone = [name for name in before if name not in wanted]
    changed = [name for name in wanted if not _is_current(request, name, before.get(name), files)]
    if gone or changed:
        _uninstall([before[name]["unit"] for name in gone])
        _stop([wanted[name]["unit"] for name in changed])
        _write_folder(request, files, before, changed)
        for name in changed:
            must(*_sudo(), "install", "-m", "644", "--", folder / "units" / wanted[name]["unit"], _UNITS)
        # Until they have started, they count as changed, so a deployment that broke off is finished by the next.
        _keep_record(request, wanted | {name: wanted[name] | {"digest": None} for name in changed})
        _systemctl("daemon-reload")
    if idle := [a["unit"] for a in wanted.values() if _show(a["unit"]).get("UnitFileState") != "enabled"]:
        _systemctl("enable", *idle)
    starting = list(wanted) if request["restart"] else changed
    if units := [wanted[name]["unit"] for name in starting]:
        attempt(*_sudo(), "systemctl", "reset-failed", *units)
        attempt(*_sudo(), "systemctl", "restart", *units)  # the status tells of one that fails, and why
    _keep_record(request, wanted)
    return (
        dict.fromkeys(wanted, "unchanged")
        | dict.fromkeys(starting, "restarted")
        | {name: "updated" if name in before else "installed" for name in changed}
        | dict.fromkeys(gone, "removed")
    )


def status(request: Payload) -> Payload:
    """For each deployed agent, its unit's properties and the end of its journal."""
    agents = _record(request)["agents"]
    return {name: _show(a["unit"]) | {"journal": _journal(a["unit"])} for name, a in agents.items()}


def uninstall(request: Payload) -> Payload:
    """The fleet's folder stays, until the operator has its logs."""
    agents = _record(request)["agents"]
    if units := [agent["unit"] for agent in agents.values()]:
        _uninstall(units)
        _systemctl("daemon-reload")
    return dict.fromkeys(agents, "removed")


def _check_rights(request: Payload) -> None:
    if shutil.which("systemctl") is None:
        raise Refusal("has no systemd. Use `coopreg run`, which needs only SSH.")
    if os.getuid() != 0 and (login := pwd.getpwuid(os.getuid()).pw_name) != request["user"]:
        raise Refusal(
            f"the services are meant for the user {request['user']}, not {login}. Log in as that user."
        )
    if attempt(*_sudo(), "systemctl", "--version").returncode:
        raise Refusal(
            "installing services needs sudo without a password. Allow that, or write the bundles with "
            "--dry-run, copy this host's to it, and run `python3 install.pyz` in it."
        )
    _record(request)


def _sudo() -> list[str]:
    """Only a person at the host's own terminal is ever asked for a password."""
    return [] if os.getuid() == 0 else ["sudo"] if sys.stdin.isatty() else ["sudo", "-n"]


def _systemctl(*arguments: str) -> None:
    must(*_sudo(), "systemctl", *arguments)


def _show(unit: str) -> dict[str, str]:
    lines = must("systemctl", "show", f"--property={_PROPERTIES}", unit).splitlines()
    return {key: value for key, _, value in (line.partition("=") for line in lines)}


def _is_up(unit: str) -> bool:
    return _show(unit).get("ActiveState") not in ("inactive", "failed")


def _journal(unit: str) -> str:
    command = [
        "journalctl",
        "--no-pager",
        "--quiet",
        "-o",
        "short-iso",
        "-n",
        str(_JOURNAL_LINES),
        "-u",
        unit,
    ]
    return attempt(*command).stdout or attempt(*_sudo(), *command).stdout


def _record(request: Payload) -> Payload:
    """What the last deployment left here."""
    path = fleet_folder(request) / _RECORD
    if not path.exists():
        return {"agents": {}}
    record: Payload = json.loads(path.read_bytes())
    if record["format"] != 1:
        raise Refusal(f"{path} was written by a newer coopreg. Upgrade coopreg.", bad_input=True)
    if request["fleet"] not in (None, record["fleet"]):
        raise Refusal(
            f"already runs a fleet called {path.parent.name!r}, deployed from another folder. Deploy from there, "
            "rename this fleet file, or take that one off with --remove.",
            bad_input=True,
        )
    return record


def _keep_record(request: Payload, agents: Payload) -> None:
    content = json.dumps({"format": 1, "fleet": request["fleet"], "agents": agents}, indent=1).encode()
    if not holds(fleet_folder(request) / _RECORD, content):
        put_file(fleet_folder(request), _RECORD, content)


def _is_current(request: Payload, name: str, before: Payload | None, files: dict[str, bytes]) -> bool:
    folder, agent = fleet_folder(request), request["agents"][name]
    return (
        before == agent
        and (folder / "venv").resolve() == environment(request).resolve()
        and all(holds(folder / file, files[file]) for file in agent["files"])
        and not _new_gains(folder, agent, files)
        and holds(_UNITS / agent["unit"], files[f"units/{agent['unit']}"])
    )


def _new_gains(folder: Path, agent: Payload, files: dict[str, bytes]) -> list[str]:
    """Saved gains that the agent is given and does not have. Given none, it keeps its own."""
    given = [file for file in agent["outputs"] if f"out/{file}" in files]
    return [file for file in given if not holds(folder / "out" / file, files[f"out/{file}"])]


def _stop(units: list[str]) -> None:
    if running := [unit for unit in units if _is_up(unit)]:
        _systemctl("stop", *running)


def _uninstall(units: list[str]) -> None:
    _stop(units)
    if present := [unit for unit in units if (_UNITS / unit).exists()]:
        _systemctl("disable", *present)
        attempt(*_sudo(), "systemctl", "reset-failed", *present)
        must(*_sudo(), "rm", "--", *(_UNITS / unit for unit in present))


def _write_folder(request: Payload, files: dict[str, bytes], before: Payload, changed: list[str]) -> None:
    folder, wanted = fleet_folder(request), request["agents"]
    for name in ("plant", "out"):
        (folder / name).mkdir(parents=True, exist_ok=True)
        _hand_over(folder / name, request["user"])
    note_sent(folder, files)
    kept = {file for agent in wanted.values() for file in agent["files"]}
    for file in {file for agent in before.values() for file in agent["files"]} - kept:
        (folder / file).unlink(missing_ok=True)
    for file in {file for name in changed for file in wanted[name]["files"]}:
        path = put_file(folder, file, files[file])
        if is_private(file):
            _hand_over(path, request["user"])
    was = {file: basis for agent in before.values() for file, basis in agent["outputs"].items()}
    now = {file: basis for agent in wanted.values() for file, basis in agent["outputs"].items()}
    replaced = [file for name in changed for file in _new_gains(folder, wanted[name], files)]
    _set_aside(folder / "out", [f for f in was | now if was.get(f) != now.get(f) or f in replaced])
    for file in now:
        if f"out/{file}" in files and not (folder / "out" / file).exists():
            _hand_over(put_file(folder, f"out/{file}", files[f"out/{file}"]), request["user"])
    (folder / "venv").unlink(missing_ok=True)
    (folder / "venv").symlink_to(environment(request))


def _set_aside(out: Path, outdated: list[str]) -> None:
    """Gains that were learned on another plant must not drive this one. Nothing is deleted."""
    parts = [path.name for name in outdated for path in out.glob(f"{name}.[0-9]*")]
    if present := [name for name in (*outdated, *parts) if (out / name).exists()]:
        shelf = next(path for n in itertools.count(1) if not (path := out / f"earlier-{n}").exists())
        shelf.mkdir()
        for name in present:
            (out / name).rename(shelf / name)


def _hand_over(path: Path, user: str) -> None:
    if os.getuid() == 0:
        account = pwd.getpwnam(user)
        os.chown(path, account.pw_uid, account.pw_gid, follow_symlinks=False)


def _ensure_account(user: str) -> None:
    try:
        pwd.getpwnam(user)
    except KeyError:
        groups = ",".join(group.gr_name for group in grp.getgrall() if group.gr_name in _DEVICE_GROUPS)
        options = ["--system", "--no-create-home", "--shell", "/usr/sbin/nologin", "--groups", groups]
        must("useradd", *options, "--", user)
