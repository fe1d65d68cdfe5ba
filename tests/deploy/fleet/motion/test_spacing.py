import itertools
import tomllib

import numpy as np
import pytest

from coopreg.runtime.errors import BadInput
from support.fleets import fleet_table
from support.steered import CIRCLE, formation, load, planar


def refusal(folder, table):
    with pytest.raises(BadInput) as caught:
        load(folder, table)
    return str(caught.value)


def test_a_swap_is_refused_with_the_names_and_the_time(tmp_path):
    text = refusal(tmp_path, planar(CIRCLE, spacing=0.2, events=[formation(10, 4, a=[1, 0.1], b=[0, 0])]))
    assert "a and b would be 0.0499 apart at 12 s" in text
    assert text.endswith("offsets = { a = [0, 0], b = [1, 0.1] }")


def test_a_fast_pass_is_not_missed_between_samples(tmp_path):
    table = planar(CIRCLE, spacing=0.01, events=[formation(1, 0.5, c=[5000, 0])])
    assert "a and c would be 0 apart" in refusal(tmp_path, table)


def test_the_suggested_places_are_the_same_ones_and_clear(tmp_path):
    random, names = np.random.default_rng(0), "abcdefg"
    grid = np.array(list(itertools.product(range(-2, 3), repeat=2)), float)
    for _ in range(8):
        wanted = dict(zip(names, random.permutation(grid)[:7].tolist(), strict=True))
        table = planar(CIRCLE, names=names, spacing=0.7, events=[formation(1, 3, **wanted)])
        text = refusal(tmp_path, table)
        offsets = tomllib.loads(text[text.index("offsets = ") :])["offsets"]
        assert sorted(offsets.values()) == sorted(wanted.values())
        starts = np.array([table["followers"][name]["offset"] for name in names])
        places = np.linspace(starts, [offsets[name] for name in names], 500)
        apart = np.linalg.norm(places[:, :, None] - places[:, None], axis=3) + np.eye(7)
        assert apart.min() >= 0.7
        load(tmp_path, table | {"events": [formation(1, 3, **offsets)]})


def test_one_who_stands_in_the_way_is_given_a_place_too(tmp_path):
    text = refusal(tmp_path, planar(CIRCLE, spacing=0.5, events=[formation(1, 3, c=[2, 0])]))
    assert text.endswith("offsets = { a = [1, 0], b = [2, 0], c = [0, 0] }")


def test_places_that_are_too_close_get_no_suggestion(tmp_path):
    assert "a and b would be 1 apart at 0 s" in refusal(tmp_path, planar(CIRCLE, spacing=1.1))
    table = planar(CIRCLE, spacing=1, events=[formation(1, 3, a=[0.9, 0])])
    assert "are themselves too close" in refusal(tmp_path, table)


def test_a_follower_counts_from_when_it_joins(tmp_path):
    events = [formation(1, 2, a=[-2, 0]), {"at": 4, "join": "c"}]
    load(tmp_path, planar(CIRCLE, spacing=1, events=events))
    assert "a and c" in refusal(tmp_path, planar(CIRCLE, spacing=1, events=events[:1]))


def test_followers_with_different_F_are_compared_along_the_leader(tmp_path):
    table = fleet_table({"a": ["leader"], "b": ["a"]}, spacing=0.5)
    table["followers"]["b"] |= {"F": [[1, 0]], "offset": [2.25]}  # sin t, and 2.25 - sin t
    assert "a and b would be 0.25 apart at 1.57" in refusal(tmp_path, table)
