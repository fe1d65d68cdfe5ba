"""What the tasks share.

The modules of this folder run on a host before coopreg is installed there, once per SSH command.
So they import only the standard library and each other.
"""

import base64
import os
import secrets
import shlex
import subprocess
from pathlib import Path, PurePosixPath
from typing import Any

# Marks our line among whatever a login script prints.
ANSWER = b"coopreg-answer:"
PLAN = "plan.json"
_PRIVATE_FOLDERS = ("keys", "passwords")

Payload = dict[str, Any]


class Refusal(Exception):
    """Why a task cannot be done. With `bad_input`, the mend is in the fleet file."""

    def __init__(self, message: str, bad_input: bool = False) -> None:
        super().__init__(message)
        self.bad_input = bad_input


def base_folder(request: Payload) -> Path:
    """Where coopreg keeps its files on this host."""
    return Path(request["folder"]) if request["folder"] else Path.home() / ".local/share/coopreg"


def is_private(name: str) -> bool:
    """Whether this file of a bundle is a key or a password."""
    return PurePosixPath(name).parts[0] in _PRIVATE_FOLDERS


def files_of(request: Payload) -> dict[str, bytes]:
    """The files that came with the request, by name."""
    return {name: base64.b64decode(content) for name, content in request["files"].items()}


def put_file(folder: Path, name: str, content: bytes) -> Path:
    """Write so that a power cut leaves the old file or the new, and a secret is never readable by others."""
    path, mode = folder / name, 0o600 if is_private(name) else 0o644
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(6)}.new")
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return draft.replace(path)


def holds(path: Path, content: bytes) -> bool:
    """Whether the file exists with just this content."""
    return path.is_file() and path.read_bytes() == content


def attempt(*command: str | Path, user: str | None = None) -> subprocess.CompletedProcess[str]:
    """Run a program, whose absence counts as a failure like any other."""
    words = [str(word) for word in command]
    try:
        return subprocess.run(
            words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", user=user
        )
    except OSError as error:
        return subprocess.CompletedProcess(words, 127, "", f"{words[0]}: {error.strerror}")


def last_line(result: subprocess.CompletedProcess[str]) -> str:
    """The line that best says why a program failed."""
    lines = (result.stderr.strip() or result.stdout.strip()).splitlines()
    errors = [line for line in lines if line.startswith("ERROR")]
    return (errors or lines or [f"status {result.returncode}"])[-1].strip().rstrip(".")


def must(*command: str | Path) -> str:
    """Run a program and return its output. Raises Refusal if it fails."""
    if (result := attempt(*command)).returncode:
        raise Refusal(f"`{shlex.join(result.args)}` failed: {last_line(result)}.")
    return result.stdout
