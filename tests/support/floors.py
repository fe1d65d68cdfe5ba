"""Small fleets on a floor, which a PID drives so that nothing has to be learned."""

PLANE = {"kind": "linear", "A": [[0, 0], [0, 0]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]]}


def floor_table(places, duration=8, defaults=None, **settings):
    """A chain of followers, each of which starts at its offset. The reference rests at the origin."""
    heard = dict(zip(places, ["leader", *places], strict=False))
    return {
        "rate": 25,
        "duration": duration,
        "bounds": {"followers": len(places), "eps1": 1, "eps2": 1},
        "leader": {"reference": {"kind": "constant", "value": [0, 0]}},
        "defaults": {"plant": PLANE, "controller": {"kind": "pid", "kp": [8, 8]}} | (defaults or {}),
        "followers": {
            name: {"hears": {heard[name]: 1}, "offset": place, "plant": {"x0": place}}
            for name, place in places.items()
        },
    } | settings


def goto(at, to, over):
    return {"at": at, "goto": {"to": to, "over": over}}


def formation(at, over, **offsets):
    return {"at": at, "formation": {"offsets": offsets, "over": over}}
