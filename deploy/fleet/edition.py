"""What becomes of live events when a deployed fleet is deployed again.

They build on the schedule of the fleet file. If that changes they are void, and every agent must know, even
one whose own part is the same. So the agents' files carry an edition, which then rises.
"""

from pathlib import Path

from coopreg.deploy.fleet.agent_files import agent_files
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.event_book import EVENTS, FLEET, keep_fleet
from coopreg.deploy.fleet.file import fleet_from_json
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.disk_writer import replace_file

_EDITION = "edition"


def edition_for(folder: Path, fleet: Fleet) -> int:
    """The edition under which `fleet` takes the place of the one that `folder` keeps. It writes nothing."""
    if not (folder / EVENTS).exists():
        return _kept_edition(folder)
    try:
        same = _schedule(fleet_from_json((folder / FLEET).read_bytes())) == _schedule(fleet)
    except (OSError, BadInput):
        same = False
    return _kept_edition(folder) + (not same)


def keep_deployed_fleet(folder: Path, fleet: Fleet) -> bool:
    """Note the fleet and its edition. Returns whether that voids events that were sent."""
    edition = edition_for(folder, fleet)
    if void := edition != _kept_edition(folder):
        replace_file(folder / _EDITION, str(edition).encode())
        (folder / EVENTS).unlink()
    keep_fleet(folder, fleet)
    return void


def _kept_edition(folder: Path) -> int:
    try:
        return int((folder / _EDITION).read_text(encoding="ascii"))
    except (OSError, ValueError):
        return 0


def _schedule(fleet: Fleet) -> dict[str, object]:
    return {
        name: (
            file.rate,
            file.leader,
            (f := file.follower) and (f.hears, f.links, f.changes, f.offset, f.shifts),
        )
        for name, file in agent_files(fleet, "").items()
    }
