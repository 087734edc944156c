"""A small HTML builder that escapes all text by default, so that no caller can forget to."""

from __future__ import annotations

import html
from typing import NamedTuple, TypeAlias

from evalgebra._text import escape_controls, shortened

_LONGEST_TEXT = 1_000


class Html(NamedTuple):
    source: str


Content: TypeAlias = Html | str | None
"""Plain text is shown on one line, and is shortened if it is very long. `None` shows nothing."""


def verbatim(text: str) -> Html:
    """Text that keeps its line breaks and its full length."""
    return Html(html.escape(text))


def escaped(content: Content) -> str:
    if isinstance(content, Html):
        return content.source
    return html.escape(escape_controls(shortened(content or "", _LONGEST_TEXT)))


def concatenated(*contents: Content) -> Html:
    return Html("".join(map(escaped, contents)))


def tag(
    name: str, *contents: Content, kind: str | None = None, span: int = 1, style: str | None = None
) -> Html:
    """An element. ``kind`` is its class, and ``span`` the number of table columns that it covers.

    >>> tag("p", "a < ", tag("b", "b"), kind="note").source
    '<p class="note">a &lt; <b>b</b></p>'
    """
    given = {"class": kind, "colspan": str(span) if span > 1 else None, "style": style}
    attributes = "".join(f' {key}="{escaped(value)}"' for key, value in given.items() if value)
    return Html(f"<{name}{attributes}>{concatenated(*contents).source}</{name}>")


def collapsible(summary: Content, *contents: Content) -> Html:
    return tag("details", tag("summary", summary), *contents)
