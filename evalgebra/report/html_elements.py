"""The parts of a report's page: trees, tables, figures and the document around them."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from importlib import resources

from evalgebra._html import Content, Html, escaped, tag

_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tree(lines: Iterable[tuple[str, str]]) -> Html:
    """A tree from each line's branches and text, in which long text wraps clear of the branches."""
    rows = (tag("div", tag("span", branches), tag("span", text)) for branches, text in lines)
    return tag("div", *rows, kind="tree")


def table(rows: Iterable[tuple[Content, Content]]) -> Html:
    lines = (tag("tr", tag("th", name), tag("td", value)) for name, value in rows)
    return tag("table", *lines, kind="facts")


def grid(headings: Sequence[str], *bodies: Html, kind: str) -> Html:
    """A table whose headings are repeated on each printed page."""
    top = tag("thead", tag("tr", *(tag("th", each) for each in headings)))
    return tag("div", tag("table", top, *bodies, kind=kind), kind="wide")


def figure(svg: bytes, caption: str, kind: str | None = None) -> Html:
    # As an image, a drawing can run nothing, and its ids cannot collide with another's.
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    image = Html(f'<img src="{source}" alt="{escaped(caption)}">')
    return tag("figure", image, tag("figcaption", caption), kind=kind)


def document(title: str, *contents: Content) -> str:
    style = resources.files("evalgebra.report").joinpath("page.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">',
            tag("title", title).source,
            f"<style>\n{style}</style>\n</head>",
            tag("body", tag("main", tag("h1", title), *contents)).source,
            "</html>\n",
        ]
    )
