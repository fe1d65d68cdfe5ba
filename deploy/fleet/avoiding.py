"""What `avoid` asks of a fleet, and what each follower is told of it."""

from coopreg.agents.settings.avoid_options import AvoidSetup, check_avoid
from coopreg.agents.settings.schema import bad_key
from coopreg.deploy.fleet.definition import Fleet


def check_avoiding(fleet: Fleet) -> None:
    """Raises BadInput unless the followers have places in one space, and a distance to keep."""
    settings = fleet.settings
    assert settings.avoid is not None
    if len(sizes := {entry.axes for entry in fleet.followers.values()}) > 1:
        raise bad_key(
            "avoid", f"the followers have {sorted(sizes)} outputs. A distance needs as many of each."
        )
    check_avoid(settings.avoid, axes := sizes.pop())
    for name, entry in fleet.followers.items():
        if entry.radius is None and settings.spacing is None:
            raise bad_key(
                f"followers.{name}.radius",
                "is missing, so `avoid` has no distance to keep. Give it, or `spacing`.",
            )
        if wrapped := sorted(entry.wrap.keys() & {f"y{axis + 1}" for axis in range(axes)}):
            raise bad_key(
                f"followers.{name}.wrap.{wrapped[0]}",
                "`avoid` measures straight distances, and no angles. Remove one.",
            )


def avoid_setup(fleet: Fleet, name: str) -> AvoidSetup | None:
    """This follower's `avoid` table."""
    if (avoid := fleet.settings.avoid) is None:
        return None
    joins = fleet.joins
    start = joins.get(name, 0.0)
    others = [other for other in fleet.followers if other != name and joins.get(other, 0.0) <= start]
    return AvoidSetup(avoid.speed, avoid.acceleration, avoid.obstacles, fleet.settings.spacing, others)
