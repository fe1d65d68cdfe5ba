"""Buffered Voronoi cells (Zhou, Wang, Bandyopadhyay and Schwager), on the scenes of tests/support/scenes.py.

Each robot heads for the point of its cell that is nearest to its plan, and turns right while that leaves it
stuck. It has the same drive, sensor noise, top speed and links as under `avoid`, and takes a place as it last
heard it, which is what the method assumes.
"""

import math

import numpy as np

from coopreg.agents.core.avoidance.speed_limits import Limit, nearest_allowed
from support.floor import Floor, Robot
from support.scenes import SPEED, Played, has_ended

GAIN = 2.0  # 1/s, at which this drive does not overshoot
SIGHT = 1.5  # metres, beyond which a neighbour's border cannot bind
STUCK, TURNING = 0.05, 2.0  # metres left within the cell, and seconds for which it then turns right


def play_voronoi(table: dict, buffer: float) -> Played:
    """`buffer` is by how much each cell is shrunk, in metres."""
    rate, links, draw = table["rate"], table.get("links", {}), np.random.default_rng(table["seed"])
    floor, plan = Floor(), table["events"][0]
    robots = [Robot(floor, **follower["plant"]["options"]) for follower in table["followers"].values()]
    starts, goals = np.array([robot.place for robot in robots]), Played(table, np.empty(0)).goals
    delay, count = round(float(links.get("delay", "0ms")[:-2]) / 1000 * rate) or 1, len(robots)
    told, heard, turning = [starts] * delay, np.tile(starts, (count, 1, 1)), np.zeros(count)
    while floor.t < table["duration"] and not (
        len(floor.trace) % rate == 1 and has_ended(table, floor.trace)
    ):
        measured = np.array([robot.read()[1] for robot in robots])
        dead = np.array([floor.t >= robot.dies for robot in robots])
        told.append(np.where(dead[:, None], told[-1], measured))
        heard = np.where(draw.random((count, count, 1)) < links.get("loss", 0), heard, told.pop(0))
        share = min(max((floor.t - plan["at"]) / plan["formation"]["over"], 0), 1)
        pace = 30 * (share * (1 - share)) ** 2 / plan["formation"]["over"] * (goals - starts)
        wanted = (
            starts + share**3 * (10 - 15 * share + 6 * share**2) * (goals - starts) + pace / GAIN - measured
        )
        offsets = heard - measured[:, None]
        posts = _posts(table["avoid"]["obstacles"], measured)
        for k, robot in enumerate(robots):
            borders = [(x, y, 0.5) for j, (x, y) in enumerate(offsets[k].tolist()) if j != k]
            limits = [
                Limit((x / apart, y / apart, 0.0), own * apart - buffer, "")
                for x, y, own in borders + [(*post[k], 1.0) for post in posts]
                if 0 < (apart := math.hypot(x, y)) < SIGHT
            ]
            x, y = wanted[k].tolist()
            step = nearest_allowed(limits, (y, -x, 0.0) if floor.t < turning[k] else (x, y, 0.0))
            if (
                (length := math.hypot(*step)) < STUCK
                and math.hypot(x, y) > 4 * STUCK
                and floor.t > turning[k] + 1
            ):
                turning[k] = floor.t + TURNING * draw.random()
            robot.write(np.array(step[:2]) * min(GAIN, (SPEED + math.hypot(*pace[k])) / max(length, 1e-9)))
        floor.advance(1 / rate)
    return Played(table, np.array(floor.trace))


def _posts(obstacles: list[dict], places: np.ndarray) -> list[list[list[float]]]:
    """From each robot to the nearest point of each obstacle. The walls of these scenes are upright boxes."""
    posts = []
    for obstacle in obstacles:
        if "centre" in obstacle:
            offset = obstacle["centre"] - places
            posts.append(offset * (1 - obstacle["radius"] / np.linalg.norm(offset, axis=1, keepdims=True)))
        else:
            posts.append(places.clip(np.min(obstacle["corners"], 0), np.max(obstacle["corners"], 0)) - places)
    return [post.tolist() for post in posts]
