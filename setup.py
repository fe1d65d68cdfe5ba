"""Where there is a C compiler, builds the tick's modules with mypyc, and its kernels. Else they run as they are.

COOPREG_COMPILE=0 never compiles, and COOPREG_COMPILE=1 fails if it cannot. An editable install is never
compiled, so that an edit takes effect.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import chdir, suppress
from importlib import metadata
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

FOLDERS = ("design", "runtime", "agents", "deploy")
# None of these may define a msgspec.Struct, since compiling drops the annotations that it checks by.
MODULES = {
    "agents/core": "follower guidance joints linear_map measurement observer propagator recent_rows reference "
    "safety setpoint state",
    "agents/core/avoidance": "avoidance body manners pilot place route shapes speed_limits surroundings vectors "
    "wheels",
    "agents/core/controllers": "choice learned pid users",
    "agents/core/regulation": "channel departure freezes jumps law monitor parity regulator signatures",
    "agents/core/learning": "learner",
    "agents/core/steering": "stay target",
    "agents/node": "base follower_node leader_node places relay schedule sightings solver_link",
    "agents/plants": "driver_guard linear",
    "agents/process": "exchange",
    "deploy/simulation": "virtual_agent",
    "runtime": "log/writer timing/ticker",
    "runtime/network": "decoding emulation line link zmq_transport",
    "runtime/network/places": "channel correspondent",
    "runtime/network/udp": "datagram letters seal subscription transport",
}
# Without fused multiply-adds, every kind of CPU rounds alike.
FLAGS = ["-ffp-contract=off", "-fno-semantic-interposition", "-Wno-error"]
WISH = os.environ.get("COOPREG_COMPILE")
MYPY = "2.5"


def has_compiler() -> bool:
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    if not compiler or sys.implementation.name != "cpython":
        return False
    command = [*shlex.split(compiler), "-fsyntax-only", "-xc", f"-I{sysconfig.get_path('include')}", "-"]
    try:
        return subprocess.run(command, input=b"#include <Python.h>\n", capture_output=True).returncode == 0
    except OSError:
        return False


def index_options() -> list[str]:
    """What the installer's command line says of where packages come from. Its settings reach pip by themselves."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--no-index", "--offline", action="append_const", const=[], default=[])
    parser.add_argument("--no-build-isolation", "--no-isolation", action="store_true")
    for flags in (["--index-url", "-i"], ["--find-links", "-f"], ["--extra-index-url"], ["--trusted-host"]):
        parser.add_argument(*flags, action="append", default=[])
    words, folder = [], Path()
    with suppress(OSError):
        words = os.fsdecode(Path(f"/proc/{os.getppid()}/cmdline").read_bytes()).split("\0")
        folder = Path(f"/proc/{os.getppid()}/cwd").readlink()
    given = parser.parse_known_args(words)[0]
    if given.no_build_isolation:
        raise RuntimeError(f"mypy {MYPY} is not installed")
    links = [folder / link if os.path.exists(folder / link) else link for link in given.find_links]
    return [
        *["--no-index"] * bool(given.no_index),
        *(f"--index-url={url}" for url in given.index_url),
        *(f"--extra-index-url={url}" for url in given.extra_index_url),
        *(f"--trusted-host={host}" for host in given.trusted_host),
        *(f"--find-links={link}" for link in links),
    ]


def fetch_mypy(scratch: Path) -> None:
    """It is no build requirement, because an installer gives up on one that it cannot get."""
    with suppress(metadata.PackageNotFoundError):
        if metadata.version("mypy").startswith(f"{MYPY}."):
            return
    options, python = index_options(), sys.executable
    # -I steps out of the build's own environment, which has no pip.
    if subprocess.run([python, "-I", "-m", "pip", "--version"], capture_output=True).returncode:
        subprocess.run([python, "-I", "-m", "venv", scratch / "pip"], check=True)
        python = str(scratch / "pip/bin/python")
    options += [
        "--quiet",
        "--no-input",
        "--no-user",
        "--retries=1",
        "--only-binary=:all:",
        f"--target={scratch}/mypy",
    ]
    if subprocess.run([python, "-I", "-m", "pip", "install", *options, f"mypy=={MYPY}.*"]).returncode:
        raise RuntimeError(f"mypy {MYPY} could not be fetched")
    sys.path.insert(0, str(scratch / "mypy"))


def compile_in(scratch: Path) -> Path:
    """Returns a folder with the extension modules."""
    fetch_mypy(scratch.with_name("tools"))
    from mypyc.build import mypycify

    for folder in FOLDERS:  # mypy cannot follow the folder-to-package mapping
        shutil.copytree(folder, scratch / "coopreg" / folder)
    # Other packages' types are left out, so that their versions cannot change what is built.
    options = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    paths = [f"coopreg/{folder}/{name}.py" for folder, names in MODULES.items() for name in names.split()]
    with chdir(scratch):
        extensions = mypycify(
            ["--config-file=", "--explicit-package-bases", *options, *paths],
            opt_level="2",
            debug_level="0",
            group_name="coopreg.runtime.tick",
        )
        extensions.append(Extension("coopreg.agents.core.kernels", ["coopreg/agents/core/kernels.c"]))
        for extension in extensions:
            extension.extra_compile_args = [*extension.extra_compile_args, *FLAGS]
        build = build_ext(Distribution({"ext_modules": extensions}))
        build.build_lib = "lib"
        build.ensure_finalized()
        build.run()
    return scratch / "lib"


class CompileTick(build_ext):
    """All the modules or none, since they call into each other."""

    def run(self) -> None:
        self.extensions = []
        if self.editable_mode or self.inplace:
            return
        try:
            shutil.copytree(compile_in(Path(self.build_temp).resolve()), self.build_lib, dirs_exist_ok=True)
        except (Exception, SystemExit) as error:
            if WISH == "1":
                raise
            for module in Path(self.build_lib).rglob("*.so"):
                module.unlink()
            print(f"warning: the tick was not compiled, and will run more slowly: {error!r}", file=sys.stderr)


compiling = {
    "ext_modules": [Extension("coopreg.runtime.tick__mypyc", [])],
    "cmdclass": {"build_ext": CompileTick},
    "setup_requires": [f"mypy=={MYPY}.*"] * (WISH == "1"),
}
# Never in ./build: whatever an earlier build left there would be shipped, and a compiled module hides its source.
with tempfile.TemporaryDirectory(prefix="coopreg-build-") as fresh:
    setup(
        options={"build": {"build_base": fresh}},
        **(compiling if WISH == "1" or (WISH != "0" and has_compiler()) else {}),
    )
