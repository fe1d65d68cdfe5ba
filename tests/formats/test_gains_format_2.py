"""Gains of format 2 as they were first stored. They must open for ever, so never regenerate them."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from coopreg.design import gains_to_dict, load_gains
from support.output_loop import final_error
from support.rigs import SPRING

STORED = Path(__file__).parent
RIG = replace(SPRING, c=[0, 1], y0=2, delay=0.04)


@pytest.mark.parametrize("name", ["1/f1", "2/state-feedback", "2/output-feedback"])
def test_stored_gains_open_whole(name):
    path = STORED / f"{name}.gains.json"
    assert gains_to_dict(load_gains(path)) == json.loads(path.read_text())


def test_the_stored_gains_still_regulate_their_plant():
    assert RIG.steady_error(load_gains(STORED / "2/state-feedback.gains.json")) < 0.01
    assert final_error(RIG, load_gains(STORED / "2/output-feedback.gains.json"), 15) < 0.01
