"""The results of a mapping of questions: a ``dict`` that displays as one table."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable

from evalgebra._html import Html, tag, verbatim
from evalgebra._text import escape_controls
from evalgebra.algebra.results.result import Result, notebook_html

_STYLE = "text-align:left;vertical-align:top"


class NamedResults(dict[Hashable, Result]):
    def _holds_only_results(self) -> bool:
        """False if a caller has emptied this dict, or added something that is not a result."""
        return bool(self) and all(isinstance(each, Result) for each in self.values())

    def __repr__(self) -> str:
        if not self._holds_only_results():
            return super().__repr__()
        return "\n".join(
            f"{escape_controls(str(name))}\n{textwrap.indent(repr(result), '  ')}"
            for name, result in self.items()
        )

    def _repr_html_(self) -> str | None:
        if not self._holds_only_results():
            return None
        head = tag("tr", *(tag("th", each, style=_STYLE) for each in ("name", "result")))
        body = tag("tbody", *(_row(name, result) for name, result in self.items()))
        return notebook_html(tag("table", tag("thead", head), body))


def _row(name: Hashable, result: Result) -> Html:
    heading = tag("th", verbatim(escape_controls(str(name))), style=_STYLE)
    return tag("tr", heading, tag("td", result._html(), style=_STYLE))
