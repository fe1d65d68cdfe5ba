import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from coopreg.design import BadData, design_gains, gains_from_dict, gains_to_dict, load_gains, save_gains
from support.output_loop import outputs_only, regulate
from support.rigs import SPRING


@pytest.fixture(scope="module")
def gains():
    return design_gains(replace(SPRING, c=[0, 1]).log(noise=1e-3), SPRING.goal(internal_model=True))


@pytest.fixture
def path(tmp_path, gains):
    save_gains(gains, tmp_path / "gains.json")
    return tmp_path / "gains.json"


def test_a_file_gives_back_every_digit(path, gains):
    assert gains_to_dict(load_gains(path)) == gains_to_dict(gains) == json.loads(path.read_text())
    assert load_gains(path).certificate == gains.certificate


def test_a_failed_save_keeps_the_old_file_and_leaves_nothing_else(path, gains, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    with pytest.raises(BadData, match="not finite"):
        save_gains(replace(gains, K1=gains.K1 * np.nan), path)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"gains\.json"):
        save_gains(replace(gains, K1=2 * gains.K1), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 3}, "newer format 3"),
        ({"format": True}, "not a gains file"),
        ({"certified": False}, "not certified"),
        ({"K1": [[1, 2, 3]]}, "K1 has the shape"),
        ({"S": [[1, 2], [3]]}, "rows of S differ"),
        ({"K2": [[float("inf"), 0]]}, "not finite"),
        ({"u0": ["1"]}, "u0"),
        ({"rate": 0}, "rate"),
        ({"K4": []}, "K4"),
    ],
)
def test_a_changed_file_is_refused_by_name(path, change, words):
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(BadData, match=rf"gains\.json: .*{words}"):
        load_gains(path)


@pytest.mark.parametrize(
    "content", [b"", b"[]", b"\xff\x00\xfe", b'{"format": 1', b"[" * 10**5, b'{"a": 1, "a": 2}'], ids=range(6)
)
def test_other_files_are_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(BadData, match=r"gains\.json"):
        load_gains(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editors_encoding_does_no_harm(path, gains, encoding):
    path.write_text(path.read_text(), encoding=encoding)
    assert gains_to_dict(load_gains(path)) == gains_to_dict(gains)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(BadData, match="cannot read"):
        load_gains(tmp_path / "none.json")


def test_loading_gains_and_exciting_need_neither_scipy_nor_cvxpy(path):
    code = (
        "import sys, coopreg.design.excitation; from coopreg.design import load_gains; load_gains(sys.argv[1]);"
        "assert not {'scipy', 'cvxpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)


@pytest.mark.parametrize("internal_model", [False, True])
def test_python_control_closes_the_same_loop(gains, internal_model):
    control = pytest.importorskip("control")
    rig = replace(SPRING, c=[0, 1])
    gains = gains if internal_model else design_gains(rig.log(), rig.goal())
    log = rig.log(50)
    controller = gains.to_control()
    assert controller.dt == 0.01
    assert controller.input_labels == ["x[0]", "x[1]", "v[0]", "v[1]", *["y[0]"] * internal_model, "one"]
    signals = np.hstack([log.x, log.v, log.y[:, :internal_model], np.ones((50, 1))])
    expected = log.x @ gains.K1.T + log.v @ gains.K2.T + gains.u0
    if model := gains.internal_model:
        z = np.zeros(len(model.Phi))
        for k, e in enumerate(log.y + log.v @ gains.F.T):
            expected[k] += model.K3 @ z
            z = model.Phi @ z + model.Gamma @ e
    np.testing.assert_allclose(control.forced_response(controller, log.t, signals.T).y.T, expected, atol=1e-9)


@pytest.fixture(scope="module")
def estimating():
    rig = replace(SPRING, c=[0, 1], y0=2, E=[[0, 0], [1, 0]], delay=0.04)
    return rig, design_gains(outputs_only(rig.log(600, noise=1e-3)), rig.goal(internal_model=True))


def test_gains_with_an_estimator_give_back_every_digit(tmp_path, estimating):
    save_gains(estimating[1], tmp_path / "gains.json")
    document = json.loads((tmp_path / "gains.json").read_text())
    assert document["format"] == 2
    assert gains_to_dict(load_gains(tmp_path / "gains.json")) == document == gains_to_dict(estimating[1])


@pytest.mark.parametrize(
    ("part", "change", "words"),
    [
        ("estimator", {"L": [[1.0]]}, "L has the shape"),
        ("signals", {"noise": [-1.0]}, "noise"),
        (None, {"rate": None}, "no rate"),
    ],
)
def test_a_changed_estimator_is_refused_by_name(estimating, part, change, words):
    document = gains_to_dict(estimating[1])
    (document[part] if part else document).update(change)
    with pytest.raises(BadData, match=words):
        gains_from_dict(document)


def test_python_control_runs_the_estimator_as_documented(estimating):
    control = pytest.importorskip("control")
    rig, gains = estimating
    controller = gains.to_control()
    assert controller.input_labels == ["v[0]", "v[1]", "y[0]", "one"]
    state = np.zeros(controller.nstates)

    def law(_, x, v, y):
        nonlocal state
        signals = np.concatenate([v, y, [1]])
        u, state = controller.output(0, state, signals), controller.dynamics(0, state, signals)
        return u

    log = rig.run(np.arange(100) / 100, law)
    assert isinstance(controller, control.StateSpace)
    np.testing.assert_allclose(np.abs(log.y + log.v @ gains.F.T)[:, 0], regulate(rig, gains, 1)[0], atol=1e-9)
