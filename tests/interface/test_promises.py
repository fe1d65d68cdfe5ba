"""A program written against a release keeps working. Add a file of facts for each release; change none."""

import doctest
import inspect
import shutil
from pathlib import Path

import pytest

from coopreg.runtime.release import VERSION
from support import coopreg
from support.surface import STORED, facts, public_objects

RELEASES = sorted(Path(__file__).parent.glob("released-*.txt"))
PUBLIC = dict(public_objects())
ENTRY_POINTS = [
    "deploy.load_fleet",
    "deploy.open_recording",
    "deploy.run_fleet",
    "deploy.simulate_fleet",
    "deploy.start_fleet",
    "design.coupling.choose_mu",
    "design.design_gains",
    "design.tables.read_trajectories",
    "runtime.read_log",
    "design.learn_leader",
    "design.paper.design_controller",
]


@pytest.fixture(scope="module")
def today():
    return facts()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_gone(release, today):
    promised = {fact for fact in release.read_text().splitlines() if not fact.startswith("required ")}
    assert len(promised) > 500
    assert sorted(promised - today) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_released_call_needs_a_further_argument(release, today):
    then = set(release.read_text().splitlines())
    demanded = [fact for fact in today - then if fact.startswith("required ")]
    assert [f for f in demanded if {f"name {f.split()[1]}", f"command {f.split()[1]}"} & then] == []


def test_everything_public_has_a_docstring_of_its_own():
    # A dataclass without one is given its signature.
    bare = [
        name for name, item in PUBLIC.items() if (item.__doc__ or "(").startswith(("(", f"{item.__name__}("))
    ]
    for name, item in PUBLIC.items():
        members = vars(item) if isinstance(item, type) else ()
        methods = [m for m in members if m[0] != "_" and inspect.isroutine(getattr(item, m))]
        bare += [f"{name}.{method}" for method in methods if not getattr(item, method).__doc__]
    assert bare == []


@pytest.mark.parametrize(
    "name",
    sorted(
        {f"coopreg.{n}" for n in ENTRY_POINTS} | {n for n, i in PUBLIC.items() if ">>>" in (i.__doc__ or "")}
    ),
)
def test_the_example_in_the_docstring_runs(name, tmp_path, monkeypatch):
    """Examples may use fleet.toml, with the followers f1 and f2, and the finished run in run/."""
    shutil.copy(STORED / "fleet.toml", tmp_path)
    shutil.copytree(STORED, tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


def test_the_version_is_printed():
    assert coopreg("--version").stdout.split()[:2] == ["coopreg", VERSION]
