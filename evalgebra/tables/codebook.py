"""Answer requests by a codebook: what the custodian has published about each column."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeAlias

import attrs

from evalgebra._checks import show
from evalgebra.data.columns import Binary, Bounded, Categorical
from evalgebra.data.dataset import Dataset
from evalgebra.data.formula_tree import Derived
from evalgebra.data.requests import ONE, Moments, Request
from evalgebra.data.slice_steps import Between
from evalgebra.stats.arrays import Floats
from evalgebra.tables.backends import table_for
from evalgebra.tables.diagnostics.scan_checks import warn_of_unused_options, warn_outside_codebook
from evalgebra.tables.parsing.column_parsers import ColumnParser, KeyPosition, Number, Time
from evalgebra.tables.parsing.read_options import read_options_for
from evalgebra.tables.sources import DataSource

Declared: TypeAlias = Bounded | Binary | Categorical | Between
"""A column's declared bounds or categories. `Between` gives the range of a column of dates."""


def tally_by_codebook(
    source: DataSource,
    table: Dataset,
    requests: Collection[Request],
    codebook: Collection[Declared],
) -> dict[Request, Floats]:
    """Answer requests on slices of ``table``, parsing its columns only as the codebook says.

    The errors and warnings do not depend on the requests, so an analyst cannot use them as a query.
    """
    rules = list(map(_rule, codebook))
    # The checks also keep an engine from skipping a column that no other request uses.
    checks = {Moments(Binary(table, rule.fits)): rule for rule in rules}
    read_options = attrs.evolve(
        read_options_for(source), parsed=tuple(rule.parser for rule in rules)
    )
    backend = table_for(source, read_options)
    answers = backend.tally(list(dict.fromkeys([*requests, *checks])))
    warn_of_unused_options(read_options, backend.header)
    for check, rule in checks.items():
        present, allowed_total, _ = answers[check]
        if allowed_total < present * ONE:
            warn_outside_codebook(rule.parser.column, rule.allowed)
    return {request: answers[request] for request in requests}


@attrs.frozen
class _Rule:
    """How one column is parsed, and which of its values the codebook allows."""

    parser: ColumnParser
    fits: Derived
    allowed: str
    """The condition ``fits`` in words."""


def _rule(declared: Declared) -> _Rule:
    if isinstance(declared, Between):
        name = str(declared.column)
        limits = Derived(">=", (name, declared.low)), Derived("<", (name, declared.high))
        return _Rule(Time(name), Derived("&", limits), "the codebook's dates")
    name = str(declared.name)
    if isinstance(declared, Bounded):
        low, high = declared.low, declared.high
        fits = Derived("==", (Derived("clip", (name, low, high)), name))
        return _Rule(Number(name), fits, f"the codebook's bounds, {show(low)} and {show(high)}")
    if isinstance(declared, Binary):
        return _Rule(Number(name), Derived("is_in", (name,), (0.0, 1.0)), "0 and 1")
    keys = declared.categories
    parser: ColumnParser = KeyPosition(name, keys)
    if not isinstance(keys[0], str):
        parser = Number(name) if isinstance(keys[0], float) else Time(name)
    return _Rule(parser, Derived("is_in", (name,), keys), "the codebook's categories")
