import json

import numpy as np
import pytest
from scipy.signal import cont2discrete
from typer.testing import CliRunner

from coopreg.agents.core.state import State
from coopreg.console.cli import app
from coopreg.design import load_gains
from coopreg.design.errors import BadData, NotInformative
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.format import FORMAT, Chunk, Rows, frame
from support import coopreg, reference_file

A, B, H = np.array([[0, 1], [-4, -1.0]]), np.array([[0], [3.0]]), 0.01
PHI, GAMMA, *_ = cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), H)
GOAL = "S = [[0]]\nF = [[-1]]\nrate = 100\n"
COLUMNS = '[columns]\ntime = "t"\nstates = ["angle", "speed"]\ninputs = ["volts"]\noutputs = ["angle"]\n'


def experiment(seed=0, amplitude=1.0, load=0.0, rows=1500):
    """Columns t, u, x1, x2."""
    rng = np.random.default_rng(seed)
    u = amplitude * np.repeat(rng.uniform(-1, 1, rows // 25), 25)
    x = [np.array([0.5, 0])]
    for push in (u + load)[:-1]:
        x.append(PHI @ x[-1] + GAMMA[:, 0] * push)
    return np.column_stack([H * np.arange(rows), u, x + 1e-4 * rng.normal(size=(rows, 2))])


def write_log(path, data):
    np.savetxt(path, data, "%.7f", ",", header="t,volts,angle,speed", comments="")


@pytest.fixture
def design(tmp_path, monkeypatch):
    """Runs the command in a folder that holds logs/rig.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "logs").mkdir()
    write_log("logs/rig.csv", experiment())

    def design(arguments="logs/rig.csv", spec=GOAL + COLUMNS):
        (tmp_path / "spec.toml").write_text(spec)
        return CliRunner().invoke(app, f"design --spec spec.toml {arguments}", catch_exceptions=False)

    return design


def assert_regulates(result, load=0.0, tolerance=0.01):
    """On the true sampled plant, with v = 1."""
    found = json.loads(result.stdout)
    K1, K2, u0 = (np.array(found[key]) for key in ("K1", "K2", "u0"))
    closed = PHI + GAMMA @ K1
    assert found["certified"] and np.abs(np.linalg.eigvals(closed)).max() < 1
    assert np.linalg.solve(np.eye(2) - closed, GAMMA @ (K2[:, 0] + u0 + load))[0] == pytest.approx(
        1, abs=tolerance
    )
    assert np.allclose(found["model"]["A"], A, atol=0.05)
    return found


def test_gains_go_to_the_current_folder(design, tmp_path):
    found = assert_regulates(design("logs/rig.csv --json"))
    assert found["out"] == str(tmp_path / "rig.gains.json")
    assert load_gains("rig.gains.json").K1.tolist() == found["K1"]
    assert [path.name for path in (tmp_path / "logs").iterdir()] == ["rig.csv"]
    text = design().stdout
    assert all(
        word in text for word in ("poles", "margin", "statistical", "steady |e|", "Replaced rig.gains.json")
    )


@pytest.mark.parametrize("out", ["logs/rig.csv", "spec.toml", "missing/gains.json"])
def test_other_files_are_never_overwritten(design, tmp_path, out):
    before = (tmp_path / "logs/rig.csv").read_bytes()
    with pytest.raises(BadInput, match="--out"):
        design(f"logs/rig.csv --out {out}")
    assert (tmp_path / "logs/rig.csv").read_bytes() == before
    assert (tmp_path / "spec.toml").read_text() == GOAL + COLUMNS


def test_several_logs_with_holes(design):
    holes = experiment(1)
    holes[7::100, 1] = np.nan
    write_log("holes.csv", holes)
    np.savez("third.npz", **dict(zip(["t", "volts", "angle", "speed"], experiment(2).T, strict=True)))
    result = design("holes.csv logs/rig.csv third.npz --json --out logs")
    assert assert_regulates(result)["out"].endswith("logs/holes.gains.json")
    assert (
        "note: holes.csv: rows with a missing value were left out: 15 of 1500, from line 9" in result.stderr
    )
    with pytest.raises(BadInput, match="given twice"):
        design("holes.csv ./holes.csv")


def test_options_at_the_top_or_in_their_table(design):
    design(
        spec=GOAL
        + 'v_size = 3\nsettle = "1s"\ndesign = { noise_bound = [1e-3, 1e-3], internal_model = true }\n'
        + COLUMNS
    )
    gains = load_gains("rig.gains.json")
    assert max(pole.real for pole in gains.certificate.poles) < -4 and gains.certificate.v_size == 3
    assert gains.certificate.guarantee == "worst-case" and gains.internal_model is not None


def test_milliseconds_without_a_unit_are_questioned(design):
    write_log("ms.csv", experiment() * [1000, 1, 1, 1])
    with pytest.raises(BadInput, match=r"10 s apart.*time_unit"):
        design("ms.csv")
    assert_regulates(design("ms.csv --json", GOAL + COLUMNS + 'time_unit = "ms"'))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (GOAL, "columns: is missing"),
        (GOAL + "setle = 1\n" + COLUMNS, "Did you mean 'settle'"),
        (GOAL + COLUMNS + "settle = 1", r"Move it above the line \[columns\]"),
        (GOAL + "settle = 1\ndesign = { settle = 2 }\n" + COLUMNS, "both at the top"),
        (GOAL + 'E = "unknown"\n' + COLUMNS, "columns.exo: is needed"),
        (GOAL + "E = [[0]]\n" + COLUMNS, "E: is 1 x 1. Make it 2 x 1"),
        (GOAL.replace("[[0]]", "[[0, 1]]") + COLUMNS, "S: is 1 x 2"),
        (GOAL.replace("[[-1]]", "[[-1], [1]]") + COLUMNS, "F: is 2 x 1"),
        (GOAL + COLUMNS.replace('"t"', "0"), "columns.time: 0 is not a column"),
        (GOAL + COLUMNS.replace('["volts"]', "[]"), "columns.inputs: has 0 entries"),
        (GOAL + COLUMNS.replace('["angle", "speed"]', str(list(range(1, 99)))), "has 98 entries"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_specs(design, spec, message):
    with pytest.raises(BadInput, match=f"spec.toml: .*{message}"):
        design(spec=spec)


def own_log(path, lives, names=("t", "state", "sampled", "u", "x", "y", "eta")):
    """A follower's log whose first rows lack a measurement, and then a locked observer."""
    with open(path, "wb") as file:
        for life, data in enumerate(lives):
            t, state = data[:, 0], np.where(np.arange(len(data)) < 50, State.SYNCHRONISING, State.EXCITING)
            eta = np.where(state == State.EXCITING, 1.0 + life, -7.0)
            rows = np.column_stack([t, state, t + 900, data[:, 1:], data[:, 2], eta])
            rows[:10, 2] = rows[:10, 4:] = np.nan
            columns = list(zip(names, (0, 0, 0, 1, 2, 1, 1), strict=True))
            file.write(
                frame(
                    Chunk(
                        FORMAT, life, 0, {"name": "f1"}, {"ticks": Rows(columns, memoryview(rows.tobytes()))}
                    )
                )
            )


def test_coopregs_own_log_needs_no_columns(design):
    own_log("f1.log", [experiment(0, load=0.5), experiment(1, load=1.0)])
    found = assert_regulates(design("f1.log --json", GOAL + 'E = "unknown"'), load=0.5)
    assert np.allclose(found["model"]["E"], B / 2, atol=0.05)
    own_log("f1.log", [experiment()])
    named = '[columns]\ntime = "t"\nstates = ["x1", "x2"]\ninputs = ["u1"]\noutputs = ["y1"]'
    assert_regulates(design("f1.log --json", GOAL + named))
    own_log("leader.log", [experiment()], names="tabcdev")
    with pytest.raises(BadData, match="Give a follower's log"):
        design("leader.log", GOAL)


def test_a_refusal_names_the_column_and_writes_nothing(design, tmp_path):
    write_log("still.csv", experiment(amplitude=0))
    with pytest.raises(NotInformative):
        design("still.csv")
    result = coopreg("design", "still.csv", "--spec", "spec.toml", "--json")
    assert result.returncode == 3 and json.loads(result.stdout)["certified"] is False
    assert "u1 is column 'volts'" in result.stderr
    assert not list(tmp_path.glob("*.json"))


def real_log(tmp_path, name, spec):
    (tmp_path / "spec.toml").write_text(spec)
    result = coopreg(
        "design", reference_file(f"data/logs/{name}"), "--spec", "spec.toml", "--json", cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)
    return found, *(np.array(found["model"][key]) for key in "AB")


def test_the_dc_motor(tmp_path):
    spec = 'S = [[0]]\nF = [[-1]]\nrate = 50\ncolumns = { time = "t", states = ["y"], inputs = ["u"], outputs = ["y"] }'
    found, A, B = real_log(tmp_path, "dc-motor-prbs.csv", spec)
    assert found["certified"]
    assert -B.item() / A.item() == pytest.approx(1748.87, rel=0.05)
    assert -1 / A.item() == pytest.approx(0.4914, rel=0.1)


def test_the_two_heaters(tmp_path):
    spec = """S = [[0]]
        F = [[-1], [-1]]
        rate = 1
        [columns]
        time = "Time"
        states = ["Temperature 1", "Temperature 2"]
        inputs = ["Heater 1 (%)", "Heater 2 (%)"]
        outputs = ["Temperature 1", "Temperature 2"]"""
    found, A, B = real_log(tmp_path, "two-heaters.txt", spec)
    assert (np.diag(A) < 0).all() and (np.diag(B) > 0).all()
    # The heaters' own temperatures are not logged.
    assert found["certificate"]["warnings"]


def test_the_heater_workbook(tmp_path):
    spec = (
        "S = [[0]]\nF = [[-1]]\nrate = 1\ncolumns = { time = 1, states = [3], inputs = [2], outputs = [3] }"
    )
    _, A, B = real_log(tmp_path, "heater-steps.xlsx", spec)
    assert A.item() < 0 < B.item()
