"""coopreg's environment on a host.

It has two layers, so that a new coopreg costs seconds and never changes under a running agent:
a venv with the dependencies, and for each wheel a thin venv that holds it and refers to the first.
"""

import fcntl
import hashlib
import io
import json
import os
import shutil
import site
import sys
import sysconfig
import zipfile
from pathlib import Path

from .basics import Payload, Refusal, attempt, base_folder, files_of, holds, last_line, must

_COMPLETE = "complete"
_OFFLINE = "Without a package index, install them there by hand and set remote.offline = true."


def environment(request: Payload) -> Path:
    """The venv for the request's wheel, which need not exist yet."""
    return _place(
        request, "coopreg", request["wheel_digest"], request["offline"], *map(str, _compiled_copies())
    )


def is_installed(request: Payload) -> bool:
    """Whether both layers are complete."""
    layers = [environment(request), *([] if request["offline"] else [_place(request, "dependencies")])]
    return all((layer / _COMPLETE).exists() for layer in layers)


def install(request: Payload) -> Payload:
    """Make the layers that are missing. Raises Refusal."""
    env = environment(request)
    env.parent.mkdir(parents=True, exist_ok=True)
    with (env.parent / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not is_installed(request):
            borrowed = [] if request["offline"] else [_install_dependencies(request)]
            _install_wheel(env, files_of(request)[request["wheel"]], [*borrowed, *_own_site_folders()])
    return {}


def why_unusable(env: Path, user: str | None = None) -> str | None:
    """Why an agent could not start from this venv, or None."""
    result = attempt(env / "bin/python", "-P", "-c", "import coopreg.agents.process.agent_process", user=user)
    return last_line(result) if result.returncode else None


def _place(request: Payload, kind: str, *facts: object) -> Path:
    identity = json.dumps([sys.executable, sys.version_info[:2], request["requirements"], *facts])
    return base_folder(request) / "envs" / f"{kind}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}"


def _install_dependencies(request: Payload) -> str:
    env = _place(request, "dependencies")
    if not (env / _COMPLETE).exists():
        if (made := attempt(sys.executable, "-m", "venv", "--clear", env)).returncode:
            raise Refusal(f"cannot make a venv: {last_line(made)}. On Debian, install python3-venv.")
        pip = ["-m", "pip", "install", "--quiet", "--no-input", "--prefer-binary", "--"]
        if (result := attempt(env / "bin/python", *pip, *request["requirements"])).returncode:
            shutil.rmtree(env)
            raise Refusal(f"pip cannot install the dependencies: {last_line(result)}. {_OFFLINE}")
        os.sync()  # a power cut must not leave the mark without the files
        (env / _COMPLETE).touch()
    return str(_site_folder(env))


def _install_wheel(env: Path, wheel: bytes, borrowed: list[str]) -> None:
    must(sys.executable, "-m", "venv", "--clear", "--without-pip", env)
    packages = _site_folder(env)
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        archive.extractall(packages)
    for own in _compiled_copies()[:1]:
        borrow_compiled(own, packages / "coopreg")
    lines = (f"import site; site.addsitedir({folder!a})\n" for folder in borrowed)
    (packages / "borrowed.pth").write_text("".join(lines))
    if why := why_unusable(env):
        shutil.rmtree(env)
        raise Refusal(f"coopreg does not start with {sys.executable}: {why}. Mend that package there.")
    (env / _COMPLETE).touch()


def borrow_compiled(own: Path, sent: Path) -> None:
    """What was sent runs on any CPU, so it is not compiled. The host's own copy may be, from the same source."""
    sources = [path.relative_to(sent) for pattern in ("*.py", "*.c") for path in sent.rglob(pattern)]
    if all(holds(own / source, (sent / source).read_bytes()) for source in sources):
        for module in own.rglob("*.so"):
            shutil.copyfile(module, sent / module.relative_to(own))


def _compiled_copies() -> list[Path]:
    copies = [Path(folder, "coopreg") for folder in _own_site_folders()]
    return [copy for copy in copies if any(copy.glob("runtime/*.so"))]


def _site_folder(env: Path) -> Path:
    return Path(sysconfig.get_path("purelib", "venv", {"base": str(env), "platbase": str(env)}))


def _own_site_folders() -> list[str]:
    """Last in line come the host's own packages, such as the GPIO libraries that apt installed."""
    return [*([site.getusersitepackages()] if site.ENABLE_USER_SITE else []), *site.getsitepackages()]
