"""Numbers and names as people read them."""

from collections import Counter, defaultdict
from collections.abc import Iterable

_SHORT = 10  # characters


def number(value: float | None, form: str = ".2e") -> str:
    return "-" if value is None else format(value, form)


def seconds(value: float | None) -> str:
    if value is None:
        return "-"
    if 0 < abs(value) < 1:
        return f"{value * 1e3:.3g} ms"
    return f"{value:.3g} s" if abs(value) < 100 else f"{value:.0f} s"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share * 100:.3g} %"


def short_names(names: Iterable[str]) -> dict[str, str]:
    """For where a plot has little room. Each keeps its start and the part in which it differs from the others."""
    names = list(dict.fromkeys(names))
    shown = {name: name if len(name) <= _SHORT else f"{name[:3]}\u2026{name[-6:]}" for name in names}
    alike = defaultdict(list)
    for name, text in shown.items():
        alike[text].append(name)
    for group in (group for group in alike.values() if len(group) > 1):
        start = max(_shared(group) - 1, 3)
        stop = _shared([name[::-1] for name in group])
        parts = {name: name[start : max(len(name) - stop, start + 6)] for name in group}
        shown |= {name: f"{name[:3]}\u2026{part}\u2026" for name, part in parts.items()}
    counts = Counter(shown.values())
    return {name: text if counts[text] == 1 else name for name, text in shown.items()}


def _shared(names: list[str]) -> int:
    """How many characters they all start with."""
    columns = list(zip(*names, strict=False))
    return next((k for k, column in enumerate(columns) if len(set(column)) > 1), len(columns))


def decay_text(decay: float, output_feedback: bool) -> str:
    """Under output feedback the proof is of stability, and the rate is the model's."""
    if output_feedback:
        return f"{decay:.3g}/s, of the model's loop"
    return f"at least {decay:.3g}/s for every plant that fits the data"
