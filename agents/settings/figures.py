"""Numbers in messages, with the digits that matter even far from the origin, as in UTM coordinates."""

import math

_ALL_DIGITS = 15


def figure(value: float) -> str:
    """As the user wrote it."""
    return f"{value:.{_ALL_DIGITS}g}"


def beside(value: float, limit: float, digits: int = 4) -> str:
    """`value` with at least so many digits, and with two of its distance from `limit`."""
    if math.isfinite(gap := abs(value - limit)) and gap and value:
        digits = max(digits, math.floor(math.log10(abs(value))) - math.floor(math.log10(gap)) + 2)
    return f"{value:.{min(digits, _ALL_DIGITS)}g}"
