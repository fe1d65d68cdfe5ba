import itertools

import numpy as np
import pytest

from coopreg.runtime.network.emulation import Emulator, LinkModel


def fates(count=40_000, seed="a", spacing=0.01, **model):
    emulator = Emulator(LinkModel(**model), 0.01, seed)
    return [emulator.delay(k * spacing) for k in range(count)]


def test_jitter_spreads_the_delay_evenly():
    assert np.percentile(fates(delay=0.1, jitter=0.03), [0, 25, 50, 100]) == pytest.approx(
        [0.07, 0.085, 0.1, 0.13], abs=1e-3
    )


@pytest.mark.parametrize(("burst", "run"), [(1, 1.25), (8, 8)])
def test_loss_has_the_asked_share_and_burst_length(burst, run):
    lost = [fate is None for fate in fates(loss=0.2, burst=burst)]
    assert np.mean(lost) == pytest.approx(0.2, abs=0.02)
    assert np.mean([len(list(group)) for key, group in itertools.groupby(lost) if key]) == pytest.approx(
        run, rel=0.1
    )


def test_a_cut_link_passes_nothing():
    assert set(fates(100, loss=1.0, burst=5)) == {None}


@pytest.mark.parametrize(("preset", "median", "p99"), [("wifi", 0.006, 0.03), ("wifi-powersave", 0.1, 1.5)])
def test_presets_give_the_reported_round_trips(preset, median, p99):
    trips = np.add(
        fates(seed="there", spacing=1, preset=preset), fates(seed="back", spacing=1, preset=preset)
    )
    assert np.percentile(trips, [50, 99]) == pytest.approx([median, p99], rel=0.1)


def test_the_seed_decides():
    assert fates(100, "a", loss=0.5) == fates(100, "a", loss=0.5) != fates(100, "b", loss=0.5)
