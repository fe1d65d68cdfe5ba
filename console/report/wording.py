"""Numbers and lists as people read them."""

from collections.abc import Sequence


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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def short(name: str) -> str:
    """For where a plot has little room. Names of one group differ at the end, so that is kept."""
    return name if len(name) <= 10 else f"{name[:3]}\u2026{name[-6:]}"


def decay_text(decay: float, output_feedback: bool) -> str:
    """Under output feedback the proof is of stability, and the rate is the model's."""
    if output_feedback:
        return f"{decay:.3g}/s, of the model's loop"
    return f"at least {decay:.3g}/s for every plant that fits the data"
