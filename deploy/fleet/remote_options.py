"""How an agent is installed and scheduled on its host."""

from typing import Annotated

import msgspec

from coopreg.agents.settings.schema import Duration, Table


class RemoteOptions(Table):
    """The `remote` table of an agent that has a `host`. The first four keys hold for the whole host."""

    python: str = "python3"  # the interpreter from which coopreg's environment is made
    folder: str | None = None  # absolute; if absent, ~/.local/share/coopreg, and /opt/coopreg for services
    offline: bool = False  # take the dependencies from `python` as they are, and ask no package index
    patience: Duration = 30.0  # how long `run` may be out of reach before the host's agents stop
    packages: list[str] = []  # what the plant's own code needs, as pip requirements
    files: list[str] = []  # what the plant's own code opens, beyond what is found by reading it
    priority: Annotated[int, msgspec.Meta(ge=1, le=99)] | None = None
    cpu: Annotated[int, msgspec.Meta(ge=0, le=4095)] | None = None
