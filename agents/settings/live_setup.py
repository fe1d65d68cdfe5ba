"""The `live` table of the leader's own file."""

from coopreg.agents.settings.plant_specs import SourceSpec
from coopreg.agents.settings.schema import Duration, NonNegative, Positive, Ranges, Table


class LiveSetup(Table):
    speed: Positive
    acceleration: Positive
    timeout: Duration
    lead: Duration  # from making a piece of the path to its start
    box: Ranges | None = None  # that keeps every follower within its `limits.output`
    reach: NonNegative | None = None  # under frame = "path": the longest offset
    pose: bool = False  # that frame then turns with the source's third output, a lead robot's heading
    source: SourceSpec | None = None
