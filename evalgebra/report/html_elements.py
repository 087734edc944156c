"""The parts of a report's page: trees, tables, figures and the document around them."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from importlib import resources

from evalgebra._html import Content, Html, escaped, tag

_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tree(lines: Iterable[tuple[str, str]]) -> Html:
    """Draw a tree from (branch characters, text) pairs. Long text wraps beside the branches."""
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
    # Inside <img>, an SVG cannot run scripts, and its ids cannot collide with another SVG's.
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
