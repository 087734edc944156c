"""Tallying a table by what its custodian has published about each column."""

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
from evalgebra.tables.diagnostics.messages import column_options
from evalgebra.tables.diagnostics.warnings import Diagnostic, current_diagnostics
from evalgebra.tables.parsing.column_parsers import ColumnParser, Match, Number, Time
from evalgebra.tables.parsing.read_options import read_options_for
from evalgebra.tables.sources import DataSource

Declared: TypeAlias = Bounded | Binary | Categorical | Between
"""A column's bounds or values. `Between` is for a column of dates."""


def tally_by_codebook(
    source: DataSource,
    table: Dataset,
    requests: Collection[Request],
    codebook: Collection[Declared],
) -> dict[Request, Floats]:
    """Answer requests on slices of ``table`` from cells that the codebook alone has parsed.

    Every error and every warning is the same as with no request at all.
    """
    rules = list(map(_rule, codebook))
    # These requests also keep an engine from skipping a column that no other request uses.
    checks = {Moments(Binary(table, rule.fits)): rule for rule in rules}
    read_options = attrs.evolve(
        read_options_for(source), parsed=tuple(rule.parser for rule in rules)
    )
    backend = table_for(source, read_options)
    answers = backend.tally(list(dict.fromkeys([*requests, *checks])))
    current_diagnostics().extend(map(Diagnostic, read_options.unused_options(backend.header)))
    for check, rule in checks.items():
        present, fitting, _ = answers[check]
        if fitting < present * ONE:
            name = rule.parser.column
            message = (
                f"column {name!r} holds values outside {rule.allowed}; correct the cells or the "
                "codebook, or declare codes missing with " + column_options(name, missing=[...])
            )
            current_diagnostics().append(Diagnostic(message, "codebook"))
    return {request: answers[request] for request in requests}


@attrs.frozen
class _Rule:
    """How one column is parsed, and which of its values the codebook allows."""

    parser: ColumnParser
    fits: Derived
    allowed: str
    """The same condition in words."""


def _rule(declared: Declared) -> _Rule:
    if isinstance(declared, Between):
        name = str(declared.column)
        ends = Derived(">=", (name, declared.low)), Derived("<", (name, declared.high))
        return _Rule(Time(name), Derived("&", ends), "the codebook's dates")
    name = str(declared.name)
    if isinstance(declared, Bounded):
        low, high = declared.low, declared.high
        fits = Derived("==", (Derived("clip", (name, low, high)), name))
        return _Rule(Number(name), fits, f"the codebook's bounds, {show(low)} and {show(high)}")
    if isinstance(declared, Binary):
        return _Rule(Number(name), Derived("is_in", (name,), (0.0, 1.0)), "0 and 1")
    keys = declared.categories
    parser: ColumnParser = Match(name, keys)
    if not isinstance(keys[0], str):
        parser = Number(name) if isinstance(keys[0], float) else Time(name)
    return _Rule(parser, Derived("is_in", (name,), keys), "the codebook's categories")
