"""The observer alone, joined by ideal delay lines, against the paper's continuous one."""

from collections import deque

import numpy as np
import pytest
from scipy.linalg import expm

from coopreg.agents.core.observer import Observer
from coopreg.agents.settings.options import Bounds, FollowerConfig, ObserverOptions
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Estimate

ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])
G1 = {"f1": {"leader": 2}, "f2": {"f1": 2, "f4": 2}, "f3": {"f2": 2, "f4": 2}, "f4": {"f1": 2, "f2": 2}}
H1 = np.array([[2, 0, 0, 0], [-2, 4, 0, -2], [0, -2, 4, -2], [-2, -2, 0, 4]])
V0 = np.array([0.5, 0.5])


def observer_errors(graph, S, starts, period, seconds, delays=None, loss=0.0, **options):
    observers = {}
    for (name, hears), start in zip(graph.items(), starts, strict=True):
        config = FollowerConfig(
            name=name,
            rate=1 / period,
            seed=0,
            hears=hears,
            bounds=Bounds(len(graph), 2, 4),
            observer=ObserverOptions(eta0=list(start), **options),
            **dict.fromkeys(("order", "states", "inputs", "outputs"), 2),
        )
        observers[name] = Observer(config, S)
    lines, draw = {(a, b): deque() for b in graph for a in graph[b]}, np.random.default_rng(0)
    v, step = V0, expm(S * period)
    for k in range(round(seconds / period) + 1):
        now, v = k * period, step @ v if k else v
        said = {"leader": Estimate(v.tolist(), now, 1, now, 0.0, True)}
        for name, observer in observers.items():
            heard = {}
            for sender in graph[name]:
                line = lines[sender, name]
                while line and line[0].sent + (delays or {}).get((sender, name), 0.0) < now:
                    heard[sender] = line.popleft()
            observer.step(now, heard)
            if observer.eta is not None:
                said[name] = Estimate(
                    observer.eta,
                    now,
                    observer.era,
                    observer.leader_time,
                    now - observer.news_at,
                    observer.locked,
                )
        for (sender, _), line in lines.items():
            if sender in said and draw.random() >= loss:
                line.append(Heard(now, said[sender]))
    return np.array([observer.eta for observer in observers.values()]) - v


def test_it_tends_to_the_continuous_observer_as_the_period_shrinks():
    starts, mu = np.random.default_rng(1).normal(size=(4, 2)), 1.0
    flow = expm(np.kron(np.eye(4), ROTATION) - mu * np.kron(H1, np.eye(2)))
    continuous = (flow @ (starts - V0).ravel()).reshape(4, 2)
    gaps = [
        np.abs(observer_errors(G1, ROTATION, starts, h, 1.0, mu=mu) - continuous).max()
        for h in (2e-2, 2e-3, 2e-4)
    ]
    assert gaps[2] < gaps[1] / 8 < gaps[0] / 64
    assert gaps[2] < 2e-3 * np.abs(continuous).max()


@pytest.mark.parametrize(
    ("mu", "delay", "loss"), [(129, 0.0, 0.0), (10, 0.05, 0.1), (129, 0.2, 0.3), (1e12, 0.1, 0.1)]
)
def test_no_mu_is_too_large_and_delay_leaves_no_bias(mu, delay, loss):
    delays = {(a, b): delay for b in G1 for a in G1[b]}
    assert np.abs(observer_errors(G1, ROTATION, np.ones((4, 2)), 0.01, 20, delays, loss, mu=mu)).max() < 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_it_converges_on_random_admissible_graphs_for_any_delay(seed):
    draw = np.random.default_rng(seed)
    names = ["leader", *(f"f{i}" for i in range(1, draw.integers(3, 8)))]
    graph = {}
    for index, name in enumerate(names[1:], 1):
        heard = {names[draw.integers(index)], names[draw.integers(len(names))]} - {name}
        graph[name] = dict.fromkeys(sorted(heard), 2.0 if len(heard) == 2 else draw.uniform(2, 4))
    longest = 10.0 ** (seed % 4 - 2)  # up to 10 s, beyond every timeout
    delays = {(a, b): draw.uniform(0, longest) for b in graph for a in graph[b]}
    period = max(longest / 40, 0.02)
    starts = draw.normal(size=(len(graph), 2))
    assert np.abs(observer_errors(graph, ROTATION, starts, period, 2500 * period, delays, 0.1)).max() < 1e-6
