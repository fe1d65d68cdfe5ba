"""The `avoid` table."""

from coopreg.agents.settings.schema import Matrix, Positive, Table, Vector, bad_key

MOST_AXES = 3


class Obstacle(Table):
    """A ball round `centre`, or a polygon, or with two corners a wall. In three axes, one in x and y is upright."""

    centre: Vector | None = None
    corners: Matrix | None = None
    radius: Positive | None = None  # of a ball; or by how much corners are thickened


class AvoidOptions(Table):
    speed: Positive  # the most that a detour adds to the plan's
    acceleration: Positive  # what each follower can brake with
    obstacles: list[Obstacle] = []


class AvoidSetup(AvoidOptions):
    """As one follower is told it."""

    spacing: Positive | None = None
    others: list[
        str
    ] = []  # the followers that start with it: it stays where it is until it knows their places


def check_avoid(options: AvoidOptions, axes: int) -> None:
    """Raise BadInput, naming the key, if the table does not fit followers with so many axes."""
    if axes > MOST_AXES:
        raise bad_key(
            "avoid", f"takes the outputs for a place, and there are {axes}. Give the plants 1 to 3."
        )
    for number, obstacle in enumerate(options.obstacles, 1):
        key = f"avoid.obstacles[{number}]"
        if obstacle.corners is not None and obstacle.centre is None:
            if axes == 1:
                raise bad_key(
                    f"{key}.corners", "need two axes, and the followers have one. Give a centre and a radius."
                )
            if len(obstacle.corners) < 2 or len(obstacle.corners[0]) != 2:
                raise bad_key(f"{key}.corners", "is no outline. Give two or more corners, each [x, y].")
        elif obstacle.centre is None or obstacle.corners is not None:
            raise bad_key(key, "needs either `centre` and `radius`, or `corners`.")
        elif obstacle.radius is None:
            raise bad_key(f"{key}.radius", "is missing. Give the obstacle's size.")
        elif len(obstacle.centre) not in (axes, min(axes, 2)):
            raise bad_key(f"{key}.centre", f"has {len(obstacle.centre)} entries. Give {axes}, one per axis.")
