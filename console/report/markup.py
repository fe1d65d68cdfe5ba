"""HTML in which every string is text, unless it was built here."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that is safe to place in a page as it is."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """`class_` gives the attribute class, and `data_x` gives data-x."""
    given = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"' for key, value in attributes.items()
    )
    return Html(f"<{name}{given}>" + ("" if name == "input" else f"{join(children)}</{name}>"))


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)) -> Html:
    """Columns hold numbers, and are set to the right, apart from `text_columns`."""

    def line(kind: str, cells: Sequence[str]) -> Html:
        classes = ("" if i in text_columns else "number" for i in range(len(cells)))
        named = zip(cells, classes, headers, strict=True)
        return tag("tr", *(tag(kind, c, class_=class_, data_name=name) for c, class_, name in named))

    head, body = tag("thead", line("th", headers)), tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", head, body), class_="scrolls", tabindex="0")


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def badge(state: str) -> Html:
    return tag("span", state, class_="badge", data_state=state)


def banner(tone: str, headline: str, lines: Iterable[str]) -> Html:
    """What a page opens with. `tone` is good, doubtful or bad."""
    return tag("section", tag("h2", headline), *(tag("p", x) for x in lines), id="verdict", class_=tone)
