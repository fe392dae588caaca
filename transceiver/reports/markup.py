"""HTML in which all text is escaped unless it is already markup."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Text that is safe to put in a page as it is."""


Content = str | Iterable["Content"]


def tag(name: str, *children: Content, **attributes: str) -> Html:
    """An element. Write `class_` for `class`; an empty attribute is left out."""
    opening = name + "".join(
        f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items() if value
    )
    return Html(f"<{opening}>" if name == "img" else f"<{opening}>{join(children)}</{name}>")


def join(content: Content) -> Html:
    """Text and elements, one after another."""
    if isinstance(content, str):
        return content if isinstance(content, Html) else Html(escape(content))
    return Html("".join(map(join, content)))


def table(headings: Sequence[Content], rows: Iterable[Sequence[Content]], class_: str = "") -> Html:
    """A table that scrolls within the page."""
    head = tag("thead", tag("tr", (tag("th", heading) for heading in headings)))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=class_), class_="scroll", tabindex="0")


def facts(rows: Iterable[tuple[str, Content]]) -> Html:
    """Labels and their values."""
    return tag("dl", ((tag("dt", label), tag("dd", value)) for label, value in rows))
