import pytest

pytestmark = pytest.mark.asyncio


async def until(fleet, name, holds, timeout=15):
    """Wait for a sample of which `holds` is true."""
    deadline = fleet.t + timeout
    async for sample in fleet.samples(name):
        if holds(sample):
            break
        assert sample.t < deadline, sample


async def test_a_new_set_point_is_reached_without_overshoot(fleet):
    await until(fleet, "b", lambda sample: abs(sample.y[0] - 0.5) < 0.02)
    receipt = await fleet.send(goto={"to": [1.5], "over": "2s"})
    heights = []
    async for sample in fleet.samples("b"):
        heights.append(sample.y[0])
        if sample.t > receipt["at"] + 3:
            break
    assert heights[-1] == pytest.approx(1.5, abs=0.03)
    assert max(heights) < 1.6


async def test_a_follower_that_is_cut_off_goes_safe_and_comes_back(fleet):
    await fleet.send(cut={"from": "a", "to": "b"})
    await until(fleet, "b", lambda sample: sample.u == [0] and sample.t > 1)
    status = await fleet.status()
    assert (status["a"]["state"], status["b"]["state"]) == ("regulating", "safe")
    await fleet.send(heal={})
    await fleet.until_regulating(timeout=10)
    await until(fleet, "b", lambda sample: abs(sample.e[0]) < 0.02)
