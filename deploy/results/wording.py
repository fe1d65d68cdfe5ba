"""Counts, lists and places as people read them."""

from collections.abc import Iterable, Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def sentence(text: str) -> str:
    return text if not text or text.endswith(".") else f"{text}."


def place(values: Iterable[float]) -> str:
    """With digits enough for the millimetres of a map's coordinates."""
    return f"[{', '.join(f'{round(value, 6) + 0.0:.12g}' for value in values)}]"
