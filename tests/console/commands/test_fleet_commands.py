import json
import os
import pty
import subprocess
import sys

import pytest

from coopreg.console.terminal import print_summary
from coopreg.deploy.results.standing import Standing
from coopreg.deploy.results.summary import summarise
from support import COOPREG, coopreg
from support.fleets import demo_table, fleet_table, write_fleet


def test_help_imports_neither_numpy_nor_cvxpy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", COOPREG, "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not {"numpy", "cvxpy", "scipy", "zmq", "plotly"} & imported


def test_init_never_overwrites(tmp_path):
    (tmp_path / "fleet.toml").write_text("mine")
    assert coopreg("init", tmp_path).returncode == 2
    assert (tmp_path / "fleet.toml").read_text() == "mine"


def test_check_gives_mu_and_the_same_bearable_delay_as_the_certificate(tmp_path):
    table = demo_table()
    table["leader"]["S"] = [[1, 0], [0, 1]]
    found = json.loads(coopreg("check", write_fleet(tmp_path, table), "--json").stdout)
    assert (found["mu"], found["warnings"]) == (pytest.approx(7.5 * 3), [])
    for share, warned in ((0.99, False), (1.01, True)):
        table["links"] = {"delay": share * found["bearable_delay"]}
        assert ("warning" in coopreg("check", write_fleet(tmp_path, table)).stderr) == warned


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (["demo", "--loss", "20"], "--loss: "),
        (["demo", "--duration", "soon"], "--duration: "),
        (["stop"], "no run here or under runs/"),
        (["replay", "."], "holds no run"),
    ],
)
def test_bad_input_is_one_line_and_status_2(tmp_path, arguments, message):
    result = coopreg(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_terminal_gets_a_live_table_and_a_pipe_plain_lines(tmp_path):
    command = ["simulate", write_fleet(tmp_path, fleet_table({"a": ["leader"]}, 1))]
    assert "\x1b" not in coopreg(*command, cwd=tmp_path).stdout
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [COOPREG, *command], stdout=theirs, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}
    ):
        shown = b""
        while b"Report" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert b"t = 0.0 s of 1 s" in shown
    assert b"hears" in shown


def test_a_drivers_words_stay_text(capsys):
    follower = summarise(None, Standing(state="dead", reason="[/bold] :fire: \x1b[2J"))
    verdict = {"tone": "bad", "headline": "\x1b[2J", "lines": ["[/red] \x1b[2J"]}
    print_summary({"out": "[red]", "verdict": verdict, "followers": {"a": follower}}, to_stderr=False)
    shown = capsys.readouterr().out
    assert "[/bold] :fire:" in shown
    assert "[red]" in shown
    assert "\x1b" not in shown
