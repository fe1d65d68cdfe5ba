"""Fleets under `avoid` on the light floor, and what became of them."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist

from coopreg.deploy import load_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.simulation.simulator import Simulation
from support.fleets import write_fleet

FLOOR = Path(__file__).with_name("floor.py")
RADIUS, SPEED, ACCELERATION, RATE = 0.17, 0.4, 0.6, 25
ARRIVED = 0.06  # metres from its goal
START = 3.0  # seconds, at which the plan sets off
BAD_LINKS = {"delay": "200ms", "loss": 0.3}
KINDS, FAULTS = ("swap", "shuffle", "pillars") * 2 + ("door",), (None, "stall", "kill")


def scene(starts, goals, obstacles=(), seed=0, duration=60, over=None, **settings):
    """The table of a fleet whose plan takes each robot straight to its goal, through whatever is there."""
    starts, goals = np.array(starts, float), np.array(goals, float)
    count, axes = starts.shape
    draw = np.random.default_rng(seed)
    over = over or max(float(np.linalg.norm(goals - starts, axis=1).max()) / 0.25, 2.0)
    plant = {
        "kind": "python",
        "factory": f"{FLOOR}:Robot",
        "world": f"{FLOOR}:Floor",
        "inputs": axes,
        "outputs": axes,
    }
    drives = [{"gain": draw.uniform(0.85, 1.15), "lag": draw.uniform(0.08, 0.16)} for _ in range(count)]
    return {
        "rate": RATE,
        "duration": duration,
        "seed": seed,
        "bounds": {"followers": count, "eps1": 1, "eps2": 1, "depth": 1},
        "leader": {"reference": {"kind": "constant", "value": [0.0] * axes}},
        "avoid": {"speed": SPEED, "acceleration": ACCELERATION, "obstacles": list(obstacles)},
        "restart": {"limit": 0},
        "events": [{"at": START, "formation": {"offsets": _named(goals), "over": over}}],
        "defaults": {
            "hears": {"leader": 1},
            "plant": plant,
            "radius": RADIUS,
            "controller": {
                "kind": "pid",
                "kp": [6] * axes,
                "ki": [3] * axes,
                "kd": [0.5] * axes,
                "tf": [0.1] * axes,
            },
            "limits": {"input": [[-1, 1]] * axes},
        },
        "followers": {
            name: {
                "offset": start,
                "plant": {"options": {"start": start, "seed": 1000 * seed + k} | drives[k]},
            }
            for k, (name, start) in enumerate(_named(starts).items())
        },
    } | settings


def random_scene(seed):
    """Of 4 to 20 robots. The kind, the links and the fault go round with the seed."""
    draw = np.random.default_rng(seed)
    kind, fault, count = KINDS[seed // 2 % len(KINDS)], FAULTS[seed % 3], int(draw.integers(4, 21))
    table = scene(*globals()[f"_{kind}"](draw, count), seed=seed, links=BAD_LINKS if seed % 2 else {})
    over = table["events"][0]["formation"]["over"]
    table["duration"] = START + over + 120
    victim, at = f"r{draw.integers(count) + 1}", START + draw.uniform(0.2, 0.8) * over
    if fault == "kill":
        table["events"].append({"at": at, "kill": victim})
        table["followers"][victim]["plant"]["options"]["dies"] = at  # not even the safe input
    elif fault == "stall":
        table["followers"][victim]["plant"]["options"]["stalls"] = at
    return kind, fault, table


def on_wheels(table, learning=20.0):
    """The same scene for differential robots, which first get so many seconds to learn."""
    defaults = table["defaults"]
    del defaults["controller"]
    defaults["plant"] |= {"factory": f"{FLOOR}:Wheeled", "outputs": 3}
    defaults |= {"vehicle": {"kind": "differential"}, "experiment": {"room": 0.15}}
    defaults["limits"]["input"] = [[-0.6, 0.6], [-2, 2]]
    for event in table["events"]:
        event["at"] += learning
    for options in (follower["plant"]["options"] for follower in table["followers"].values()):
        options |= {key: options[key] + learning for key in ("stalls", "dies") if key in options}
    return table | {"duration": table["duration"] + learning}


def cars(links=(), axes=1):
    """Five, 12 m apart, reach 20 m/s. The first then brakes as hard as it can, for a barrier that only it is near."""
    pad, eye = [0.0] * (axes - 1), np.eye(axes)
    ramp = [[t, 10 * t - 160 / math.pi * math.sin(math.pi * t / 16), *pad] for t in range(16)]
    points = ramp + [[t, 20.0 * t - 160, *pad] for t in range(16, 61)]
    matrices = {
        "A": np.kron([[0, 1], [0, 0]], eye),
        "B": np.kron([[0], [1]], eye),
        "C": np.kron([[1, 0]], eye),
    }
    plant = {"kind": "linear", "noise": 0.01} | {key: matrix.tolist() for key, matrix in matrices.items()}
    barrier = {"centre": [350], "radius": 1} if axes == 1 else {"corners": [[350, -900], [350, 900]]}
    return {
        "rate": RATE,
        "duration": 32,
        "links": dict(links),
        "spacing": 5,
        "avoid": {"speed": 3, "acceleration": 6, "obstacles": [barrier]},
        "bounds": {"followers": 5, "eps1": 1, "eps2": 1, "depth": 1},
        "leader": {"reference": {"kind": "waypoints", "points": points}},
        "defaults": {
            "hears": {"leader": 1},
            "plant": plant,
            "controller": {"kind": "python", "factory": f"{FLOOR}:Driver"},
        },
        "followers": {
            f"car{k + 1}": {"offset": [-12.0 * k, *pad], "plant": {"x0": [-12.0 * k, *pad, 0.0, *pad]}}
            for k in range(5)
        },
    }


def ring(count, turn=0.0):
    angles = turn + 2 * math.pi * np.arange(count) / count
    return max(1.2, 0.9 * count / (2 * math.pi)) * np.column_stack([np.cos(angles), np.sin(angles)])


def wall(door=0.9, length=40.0):
    """Along x = 0, with a door at the origin."""
    near, far = door / 2, length / 2
    return [
        {"corners": [[-0.05, s * near], [0.05, s * near], [0.05, s * far], [-0.05, s * far]]} for s in (1, -1)
    ]


def _swap(draw, count):
    places = ring(count, draw.uniform(0, math.pi))
    return places, -places, []


def _shuffle(draw, count):
    places = _grid(count, math.ceil(math.sqrt(count)))
    return places, draw.permutation(places), []


def _pillars(draw, count):
    half, pillars = 1.2 + 0.45 * math.sqrt(count), []
    for centre in _scattered(draw, 4, half - 0.5, 1.6, []):
        pillars.append({"centre": centre.tolist(), "radius": draw.uniform(0.15, 0.4)})
    return *(_scattered(draw, count, half, 0.8, pillars) for _ in range(2)), pillars


def _door(draw, count):
    """Up to three come the other way. The wall has ends, since a dead robot may fill the door."""
    back = int(draw.integers(0, min(count // 2, 3) + 1))
    left, right = (_grid(count, 4) * [side, 1] + [side * 1.3, -1.35] for side in (-1, 1))
    left, right = draw.permutation(left), draw.permutation(right)
    return (
        np.vstack([right[:back], left[back:]]),
        np.vstack([left[:back], right[back:]]),
        wall(draw.uniform(0.8, 1.3), 10),
    )


def _grid(count, rows):
    return 0.9 * np.array([divmod(k, rows) for k in range(count)], float)


def _scattered(draw, count, half, apart, pillars):
    places = []
    for place in draw.uniform(-half, half, (5000, 2)):
        free = all(math.dist(place, pillar["centre"]) > pillar["radius"] + 2 * RADIUS for pillar in pillars)
        if free and len(places) < count and all(math.dist(place, other) > apart for other in places):
            places.append(place)
    return np.array(places)


def _named(places):
    return {f"r{k}": place for k, place in enumerate(places.tolist(), 1)}


@dataclass
class Played:
    """`trace` is (ticks, robots, axes), of the true places."""

    table: dict
    trace: np.ndarray
    run: Recording | None = None

    @property
    def goals(self):
        return np.array(list(self.table["events"][0]["formation"]["offsets"].values()))

    @property
    def living(self):
        killed = [event.get("kill") for event in self.table["events"]]
        followers = self.table["followers"].items()
        return np.array([n not in killed and "stalls" not in f["plant"]["options"] for n, f in followers])

    @property
    def arrived(self):
        return np.linalg.norm(self.trace[-1] - self.goals, axis=1) < ARRIVED

    def covered(self, within=2 * RADIUS):
        """Whose goal is this near to a dead robot. By default nothing could bring it there."""
        dead = self.trace[-1][~self.living]
        return (np.linalg.norm(self.goals[:, None] - dead, axis=2) < within).any(axis=1)

    @property
    def gap(self):
        """The least between two bodies, or a body and an obstacle. Below zero is contact."""
        radius = self.table["defaults"].get("radius", 0.0)
        gaps = [min(pdist(places).min(initial=math.inf) for places in self.trace) - 2 * radius]
        points = self.trace.reshape(-1, self.trace.shape[2])
        return min(gaps + [obstacle_gaps(points, o).min() - radius for o in self.table["avoid"]["obstacles"]])


def obstacle_gaps(points, obstacle):
    """From each point to its outline."""
    if "centre" in obstacle:
        return (
            np.linalg.norm(points[:, : len(obstacle["centre"])] - obstacle["centre"], axis=1)
            - obstacle["radius"]
        )
    corners, points, gaps = np.array(obstacle["corners"], float), points[:, :2], []
    for a, b in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        share = np.clip((points - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1)
        gaps.append(np.linalg.norm(points - a - share[:, None] * (b - a), axis=1))
    return np.min(gaps, axis=0) - obstacle.get("radius", 0.0)


def play(folder, table, keep_logs=True, until_arrival=True):
    """Through the product's own simulator. It ends when the living have arrived, or have long been at rest."""
    simulation = Simulation(load_fleet(write_fleet(folder, table)), None, None, NoViewer(), False)
    (world,) = simulation._worlds.values()
    trace, rate = world._world.trace, table["rate"]
    while not simulation.over:
        for _ in range(rate // 2):
            simulation.step()
        for agent in () if keep_logs else simulation.agents.values():
            agent.log.clear()
        if until_arrival and has_ended(table, trace):
            break
    return Played(table, np.array(trace), simulation.finish("the scene ended") if keep_logs else None)


def has_ended(table, trace):
    rate, plan = table["rate"], table["events"][0]
    since = len(trace) / rate - plan["at"] - plan["formation"]["over"]
    now = Played(table, np.array(trace[-1:]))
    if since > 0 and (now.arrived | ~now.living).all():
        return True
    return since > 15 and np.ptp(np.array(trace[-15 * rate :: rate]), axis=0).max() < ARRIVED
