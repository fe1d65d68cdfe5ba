"""setup.py on a tiny project, with a stand-in for mypy that compiles nothing but the kernels."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from support import ROOT, system_tool

pytestmark = pytest.mark.slow

FOLDERS = ("design", "runtime", "agents", "agents/core", "deploy")
# It plays the installer: setup.py looks at its parent's command line.
INSTALLER = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:6]))"
MYPYC = """import os
def mypycify(*_, **__):
    if os.environ.get("BROKEN"):
        raise SystemExit("a type error")
    return []
"""
WITHOUT_MYPY = """import runpy, sys
from importlib import metadata
def version(name, real=metadata.version):
    return "1.0" if name == "mypy" else real(name)
metadata.version = version
runpy.run_path("setup.py", run_name="__main__")
"""


@pytest.fixture
def install(tmp_path):
    system_tool("gcc")
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        pytest.skip("needs Python's headers")
    project = tmp_path / "project"
    for folder in FOLDERS:
        (project / folder).mkdir(parents=True)
        (project / folder / "__init__.py").touch()
    (project / "agents/core/kernels.c").write_text("int PyInit_kernels(void) { return 0; }\n")
    (project / "agents/core/old.py").touch()
    places = "".join(f'"coopreg.{name}" = "{name}"\n' for name in FOLDERS if "/" not in name)
    (project / "pyproject.toml").write_text(
        f'[project]\nname = "coopreg"\nversion = "1"\n[tool.setuptools.package-dir]\n{places}'
    )
    shutil.copy(ROOT / "setup.py", project)
    (project / "start.py").write_text(WITHOUT_MYPY)
    (tmp_path / "wheels").mkdir()
    with zipfile.ZipFile(tmp_path / "wheels/mypy-2.5.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("mypyc/__init__.py", "")
        wheel.writestr("mypyc/build.py", MYPYC)
        wheel.writestr("mypy-2.5.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: mypy\nVersion: 2.5.0\n")
        wheel.writestr("mypy-2.5.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("mypy-2.5.0.dist-info/RECORD", "")

    def install(*options, **settings):
        """The names of the files that were installed, and what was printed."""
        shutil.rmtree(out := tmp_path / "installed", ignore_errors=True)
        command = [sys.executable, "start.py", "--quiet", "install_lib", f"--install-dir={out}"]
        plain = {k: v for k, v in os.environ.items() if not k.startswith(("PIP_", "COOPREG_"))}
        result = subprocess.run(
            [sys.executable, "-c", INSTALLER, *command, "--no-index", *options],
            cwd=project,
            env=plain | {"PIP_CONFIG_FILE": os.devnull} | settings,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return {path.name.partition(".")[0] + path.suffix for path in out.rglob("*.*")}, result.stderr

    return install


def test_nothing_of_an_earlier_build_is_installed(install, tmp_path):
    assert {"kernels.so", "old.py"} <= install("-f", "../wheels")[0]
    (tmp_path / "project/agents/core/old.py").rename(tmp_path / "project/agents/core/new.py")
    files, printed = install("-f", "../wheels", BROKEN="1")
    assert "new.py" in files and not {"kernels.so", "old.py"} & files
    assert "not compiled" in printed and "a type error" in printed


def test_without_mypy_it_is_installed_uncompiled(install):
    files, printed = install()
    assert "old.py" in files and "kernels.so" not in files
    assert "mypy 2.5 could not be fetched" in printed
