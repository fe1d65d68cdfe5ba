"""`[groups.NAME]`: so many followers of one kind, in a graph of a given shape."""

import random

from coopreg.agents.settings.options import Bounds
from coopreg.deploy.fleet.definition import Group


def group_graph(prefix: str, group: Group, bounds: Bounds) -> dict[str, dict[str, float]]:
    """Whom each of NAME1, NAME2, ... hears. The root reaches them all."""
    names = [group.root, *(f"{prefix}{number}" for number in range(1, group.count + 1))]
    weight = group.weight or bounds.eps1
    draw = random.Random(f"{prefix}/{group.seed}")
    graph = {}
    for index in range(1, len(names)):
        heard = _heard(group, index, draw, room_for_two=2 * weight <= bounds.eps2)
        graph[names[index]] = {names[other]: weight for other in heard if other != index}
    return graph


def _heard(group: Group, index: int, draw: random.Random, room_for_two: bool) -> list[int]:
    match group.graph:
        case "chain":
            return [index - 1]
        case "ring":
            return [index - 1] if index > 1 else [0, group.count]
        case "tree":
            return [(index - 1) // group.fanout]
        case "star":
            return [0]
        case "random":
            return [draw.randrange(index), *([draw.randint(1, group.count)] if room_for_two else [])]
