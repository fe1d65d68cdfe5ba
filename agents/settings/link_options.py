"""The `links` table: what is emulated on a link."""

from typing import Annotated, Literal

import msgspec

from coopreg.agents.settings.schema import Duration, Probability, Table
from coopreg.runtime.network.emulation import LinkModel


class LinkOptions(Table):
    """The keys of `LinkModel`, each of which may be left open."""

    delay: Duration | None = None
    jitter: Duration | None = None
    loss: Probability | None = None
    burst: Annotated[float, msgspec.Meta(ge=1)] | None = None
    reorder: Probability | None = None
    preset: Literal["wifi", "wifi-powersave"] | None = None
    packet_loss: Probability | None = None

    def over(self, base: "LinkOptions") -> "LinkOptions":
        """These options, with `base` filling in what they leave open."""
        given = {key: getattr(self, key) for key in LinkOptions.__struct_fields__}
        return msgspec.structs.replace(base, **{k: v for k, v in given.items() if v is not None})

    def model(self) -> LinkModel:
        """With no fault where a key is open."""
        return LinkModel(**msgspec.to_builtins(self))
