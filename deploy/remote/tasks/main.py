"""Does one task on a host and ends: for the operator over SSH, or by hand as a bundle's install.pyz."""

import base64
import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from . import python, runs, services, survey
from .basics import ANSWER, PLAN, Payload, Refusal

_TASKS: dict[str, Callable[[Payload], Payload]] = {
    "survey": survey.survey,
    "install": python.install,
    "unpack": runs.unpack,
    "dismiss": runs.dismiss,
    "discard": runs.discard,
    "survey services": services.survey,
    "stage": services.stage,
    "activate": services.activate,
    "status": services.status,
    "uninstall": services.uninstall,
}


def serve() -> None:
    """The request is JSON on standard input. The answer is one line, and after a fetch, the files' bytes."""
    os.umask(0o022)
    request = json.load(sys.stdin.buffer)
    try:
        if request["task"] == "fetch":
            _send_outputs(runs.list_outputs(request))
        else:
            _answer({"result": _TASKS[request["task"]](request)})
    except Refusal as refusal:
        _answer({"refusal": str(refusal), "bad_input": refusal.bad_input})
    except OSError as error:
        _answer({"refusal": f"{error}. Mend that there, or give another remote.folder.", "bad_input": False})


def install_bundle(bundle: Path) -> None:
    """Install the services of a dry run's bundle. Exits with a message if that fails."""
    os.umask(0o022)
    try:
        request = json.loads((bundle / PLAN).read_bytes())
        request["files"] = {name: base64.b64encode((bundle / name).read_bytes()) for name in request["files"]}
        for name, why in services.survey(request)["taken"].items():
            raise Refusal(f"{name} cannot listen on {why}. Stop what holds it, or choose another `port`.")
        services.stage(request)
        for name, fate in services.activate(request).items():
            print(f"{name}: {fate}")
        for name, unit in services.status(request).items():
            if unit.get("ActiveState") == "failed":
                raise Refusal(f"{name} failed. See why with: journalctl -u {request['agents'][name]['unit']}")
    except (Refusal, OSError) as error:
        sys.exit(f"error: {error}")


def _answer(answer: Payload) -> None:
    sys.stdout.buffer.write(b"\n" + ANSWER + json.dumps(answer).encode() + b"\n")


def _send_outputs(paths: dict[str, Path]) -> None:
    # A running agent's log grows and rotates, so its files are opened and their sizes fixed first.
    held, sizes = {}, {}
    for name, path in paths.items():
        with suppress(FileNotFoundError):
            if name.startswith("out/") and name.count("/") == 1:
                held[name] = path.open("rb")
            sizes[name] = os.stat(held[name].fileno() if name in held else path).st_size
    _answer({"result": sizes})
    for name, left in sizes.items():
        # A refusal at this point would be taken for part of the file.
        with suppress(OSError), held.get(name) or paths[name].open("rb") as file:
            while block := file.read(min(left, 2**20)):
                left -= sys.stdout.buffer.write(block)
        if left:
            sys.exit(f"{paths[name]} could not be read to its end")
