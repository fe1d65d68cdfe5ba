"""What a column's title says that it holds."""

import re

from coopreg.design.tables.columns import time_unit_of, words_of

_TIME = re.compile(
    r"(?:unix|ros|sim|gps|utc|log|date|elapsed|rel|abs|wall|run|up)?(?:time|stamp|timestamp)s?"
    r"|t|ts|elapsed|clock|epoch|when|at|zeit|zeitpunkt|zeitstempel|temps|tiempo|tempo|tijd|tid|aika|czas"
    "|zaman|\u010das|id\u0151|\u0432\u0440\u0435\u043c\u044f|\u65f6\u95f4|\u6642\u9593|\u6642\u523b|\uc2dc\uac04"
)
# With one of these, a title is of a stretch of time, a count or a rate.
_NOT_A_TIME = re.compile(
    r"d|dt|delta|diff|duration|dwell|hold|wait|delay|pause|period|interval|steps?|segment|leg|per|ticks?"
    r"|frames?|samples?|cycles?|index|idx|id|[kcm]?m|ft|rad|deg|[va][xyz]?|speed|vel|velocity|[xyz]"
)
_PER = re.compile(r"[(\[][^)\]]+/")  # as in "flow (l/min)"
_AXIS = re.compile(r"(?:t|p|pos|position)?([xyz])")
_OTHER = re.compile(
    r"s|id|idx|index|seq|dist|distance|yaw|psi|theta|heading|lat|lon|latitude|longitude|east|north"
)
_MADE_UP = re.compile(r"(?:var|v|col|column|field|data|spalte|arr_?0)[ _]?\d+", re.IGNORECASE)


def names_time(title: str) -> bool:
    """Whether this is a title such as t, timeMs, "Zeit [s]" or seconds."""
    words = words_of(title)
    if any(map(_NOT_A_TIME.fullmatch, words)) or _PER.search(title):
        return False
    # Alone, s is as often the distance along a path, and h a height.
    return any(map(_TIME.fullmatch, words)) or (
        time_unit_of(title) is not None and title.strip().lower() not in ("s", "h", "min")
    )


def says_time(title: str) -> bool:
    """Whether it does so by more than a unit. A column of seconds may as well hold how long each leg takes."""
    return names_time(title) and any(map(_TIME.fullmatch, words_of(title)))


def axis_of(title: str) -> str | None:
    """x, y or z, for a title such as x_m, ty or pose.position.z."""
    return next((match[1] for word in words_of(title) if (match := _AXIS.fullmatch(word))), None)


def is_familiar(title: str) -> bool:
    """Whether a path's columns often have this title. It tells a header from a line of prose."""
    words = words_of(title)
    return bool(words) and (
        bool(axis_of(title) or _OTHER.fullmatch(words[0])) or (names_time(title) and words != ["at"])
    )


def is_made_up(title: str) -> bool:
    """Whether a program gave this title, such as Var1, to a column that had none."""
    return bool(_MADE_UP.fullmatch(title))
