"""Answer requests while parsing each column only as the custodian's public codebook declares."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeAlias

import attrs

from evalgebra._checks import show
from evalgebra.data.columns import Binary, Bounded, Categorical
from evalgebra.data.dataset import Dataset
from evalgebra.data.formula_tree import Derived
from evalgebra.data.requested_sums import ONE, Moments, Request
from evalgebra.data.slice_filters import Between
from evalgebra.stats.arrays import Floats
from evalgebra.tables.backends import backend_for
from evalgebra.tables.diagnostics.messages import column_options
from evalgebra.tables.diagnostics.warnings import Diagnostic, current_diagnostics
from evalgebra.tables.parsing.column_parsers import (
    DAY_MICROS,
    UNMATCHED,
    ColumnParser,
    IsTime,
    KeyPosition,
    Number,
    NumberOrTime,
    Time,
)
from evalgebra.tables.parsing.values import MISSING_WORDS, parse_function
from evalgebra.tables.plan.program import Program, Register, StepFunction
from evalgebra.tables.plan.read_plan import plan_for
from evalgebra.tables.sources import DataSource
from evalgebra.tables.tally import warn_of_unused_options

ColumnDeclaration: TypeAlias = Bounded | Binary | Categorical | Between
"""A column's declared bounds or categories. `Between` gives the range of a column of dates."""


def tally_by_codebook(
    source: DataSource,
    table: Dataset,
    requests: Collection[Request],
    codebook: Collection[ColumnDeclaration],
) -> dict[Request, Floats]:
    """Answer requests on slices of ``table``, parsing its columns only as the codebook says.

    The errors and warnings do not depend on the requests, so an analyst cannot use them as a query.
    """
    rules = list(map(_rule, codebook))
    # The checks also keep an engine from skipping a column that no other request uses.
    checks = {Moments(Binary(table, rule.is_allowed)): rule for rule in rules}
    program = CodebookProgram([rule.parser for rule in rules])
    plan = plan_for(dict.fromkeys([*requests, *checks]), program).for_source(source)
    backend = backend_for(source)
    answers = backend.tally(plan)
    warn_of_unused_options(source, plan, backend.header)
    for check, rule in checks.items():
        present, allowed_total, _ = answers[check]
        if allowed_total < present * ONE:
            name, allowed = rule.parser.column, rule.allowed_in_words
            message = (
                f"column {name!r} holds values outside {allowed}; correct the data or the "
                "codebook, or declare codes missing with " + column_options(name, missing=[...])
            )
            current_diagnostics().append(Diagnostic(message, about="codebook"))
    return {request: answers[request] for request in requests}


@attrs.frozen
class _Rule:
    parser: ColumnParser
    is_allowed: Derived
    allowed_in_words: str


def _rule(declared: ColumnDeclaration) -> _Rule:
    if isinstance(declared, Between):
        name = str(declared.column)
        limits = Derived(">=", (name, declared.low)), Derived("<", (name, declared.high))
        return _Rule(Time(name), Derived("&", limits), "the codebook's dates")
    name = str(declared.name)
    if isinstance(declared, Bounded):
        low, high = declared.low, declared.high
        inside = Derived("==", (Derived("clip", (name, low, high)), name))
        return _Rule(Number(name), inside, f"the codebook's bounds, {show(low)} and {show(high)}")
    if isinstance(declared, Binary):
        return _Rule(Number(name), Derived("is_in", (name,), (0.0, 1.0)), "0 and 1")
    keys = declared.categories
    parser: ColumnParser = KeyPosition(name, keys)
    if not isinstance(keys[0], str):
        parser = Number(name) if isinstance(keys[0], float) else Time(name)
    return _Rule(parser, Derived("is_in", (name,), keys), "the codebook's categories")


class CodebookProgram(Program):
    """A program whose parsers, one for each column, are fixed before any request is compiled.

    A program lists instructions on columns, and a `Register` is one's result. Any other parser that
    a request needs is emulated by instructions, which cannot fail, so no request causes an error.
    """

    def __init__(self, parsed: Collection[ColumnParser]) -> None:
        super().__init__()
        self._parsed = {parser.column: parser for parser in parsed}
        self._registers = {parser: Program.read(self, parser) for parser in parsed}

    def read(self, parser: ColumnParser) -> Register:
        if parser not in self._registers:
            self._registers[parser] = self._computed(parser)
        return self._registers[parser]

    def _computed(self, wanted: ColumnParser) -> Register:
        if (parsed := self._parsed.get(wanted.column)) is None:
            raise ValueError(f"the codebook has no column {wanted.column!r}")
        value = self._registers[parsed]
        match parsed, wanted:
            case Number(), IsTime():
                return 1 - value.equals(value)  # 0 (not a time), or missing
            case Time(), IsTime():
                return value.apply(StepFunction(edges=(), levels=(1.0,)))
            case Number(), Number() | NumberOrTime():
                return value
            case Time(), NumberOrTime():
                return value.to_float()
            case Number(), KeyPosition(numbers=numbers):
                return value.apply(StepFunction.of_keys(numbers))
            case Time(), KeyPosition(days=days):
                spans = ((day * DAY_MICROS, (day + 1) * DAY_MICROS, i) for day, i in days.items())
                return value.apply(StepFunction.piecewise(sorted(spans), UNMATCHED))
            case KeyPosition() as listed, KeyPosition(keys=[str(), *_]) as chosen:
                return value.apply(_key_mapping(listed, chosen))
        raise ValueError(f"the codebook does not allow this use of column {wanted.column!r}")


def _key_mapping(listed: KeyPosition, chosen: KeyPosition) -> StepFunction:
    """Map the position of each of the codebook's keys to what ``chosen`` gives for that text."""
    parse, keys, pieces = parse_function(chosen), set(chosen.keys), []
    for position, key in enumerate(listed.keys):
        if key in keys or str(key).lower() in MISSING_WORDS:
            result = parse(key)
            pieces.append((position, position + 1, None if result is None else float(result)))
    return StepFunction.piecewise(pieces, UNMATCHED)
