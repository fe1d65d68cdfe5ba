"""The `logs` table."""

from coopreg.agents.settings.schema import Size, Table

SERVICE_KEEP = 2_000_000_000  # bytes, for a service whose fleet file sets no limit


class LogOptions(Table):
    """`keep` is the most bytes that one agent's log may hold, in all its parts. None keeps everything."""

    keep: Size | None = None
