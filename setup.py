"""Where there is a C compiler, builds the tick's modules with mypyc, and its kernels. Else they run as they are.

COOPREG_COMPILE=0 never compiles, and COOPREG_COMPILE=1 fails if it cannot. An editable install is never
compiled, so that an edit takes effect.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from contextlib import chdir
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

FOLDERS = ("design", "runtime", "agents", "deploy")
# None of these may define a msgspec.Struct, since compiling drops the annotations that it checks by.
MODULES = {
    "agents/core": "follower guidance joints linear_map measurement observer propagator recent_rows reference "
    "safety setpoint state",
    "agents/core/controllers": "choice learned pid users",
    "agents/core/regulation": "channel departure freezes jumps law monitor parity regulator signatures",
    "agents/core/learning": "learner",
    "agents/core/steering": "stay target",
    "agents/node": "base follower_node leader_node relay schedule solver_link",
    "agents/plants": "driver_guard linear",
    "agents/process": "exchange",
    "deploy/simulation": "virtual_agent",
    "runtime": "log/writer timing/ticker",
    "runtime/network": "decoding emulation line link zmq_transport",
    "runtime/network/udp": "datagram seal subscription transport",
}
# Without fused multiply-adds, every kind of CPU rounds alike.
FLAGS = ["-ffp-contract=off", "-fno-semantic-interposition", "-Wno-error"]
WISH = os.environ.get("COOPREG_COMPILE")


def has_compiler() -> bool:
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    if not compiler or sys.implementation.name != "cpython":
        return False
    command = [*shlex.split(compiler), "-fsyntax-only", "-xc", f"-I{sysconfig.get_path('include')}", "-"]
    try:
        return subprocess.run(command, input=b"#include <Python.h>\n", capture_output=True).returncode == 0
    except OSError:
        return False


def compile_in(scratch: Path) -> Path:
    """Returns a folder with the extension modules."""
    from mypyc.build import mypycify

    shutil.rmtree(scratch, ignore_errors=True)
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
            print(f"warning: the tick was not compiled, and will run more slowly: {error!r}", file=sys.stderr)


if WISH == "1" or (WISH != "0" and has_compiler()):
    setup(
        ext_modules=[Extension("coopreg.runtime.tick__mypyc", [])],
        cmdclass={"build_ext": CompileTick},
        setup_requires=["mypy>=2.5,<2.6"],
    )
else:
    setup()
