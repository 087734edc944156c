"""A program that computes only on the values that a codebook has already parsed."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

from evalgebra.tables.parsing.column_parsers import (
    DAY,
    UNMATCHED,
    ColumnParser,
    IsTime,
    KeyPosition,
    Number,
    NumberOrTime,
    Time,
)
from evalgebra.tables.parsing.values import NO_TIME, NO_VALUE, parse_function
from evalgebra.tables.plan.program import Program, Register, StepFunction


class TypedProgram(Program):
    """A program whose parsers, one for each column, are fixed before any request is compiled.

    If a request needs another parser, that parser's output is computed from the fixed parser's. No
    instruction can fail, so whether the table can be read does not depend on the requests.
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
                return 1 - value.equals(value)  # 0, or missing
            case Time(), IsTime():
                return value.apply_steps(_with_missing_time(StepFunction((), (1.0,))))
            case Number(), Number() | NumberOrTime():
                return value
            case Time(), NumberOrTime():
                return value.to_float()
            case Number(), KeyPosition(numbers=numbers):
                points = ((n, math.nextafter(n, math.inf), at) for n, at in numbers.items())
                return value.apply_steps(_look_up(points))
            case Time(), KeyPosition(days=days):
                spans = ((day * DAY, (day + 1) * DAY, at) for day, at in days.items())
                return value.apply_steps(_with_missing_time(_look_up(spans)))
            case KeyPosition() as listed, KeyPosition(keys=[str(), *_]) as chosen:
                return value.apply_steps(_look_up(_key_pieces(listed, chosen)))
        raise ValueError(f"the codebook does not allow this use of column {wanted.column!r}")


def _with_missing_time(step_function: StepFunction) -> StepFunction:
    """In an array a missing time is the least integer, so it needs a step of its own."""
    return StepFunction((NO_TIME + 1, *step_function.edges), (None, *step_function.levels))


def _key_pieces(
    listed: KeyPosition, chosen: KeyPosition
) -> Iterable[tuple[float, float, float | None]]:
    """Map each of the codebook's keys to what ``chosen`` would give for that key's text."""
    parse, keys = parse_function(chosen), set(chosen.keys)
    for position, key in enumerate(listed.keys):
        if key in keys or str(key).lower() in NO_VALUE:
            result = parse(key)
            yield position, position + 1, None if result is None else float(result)


def _look_up(ranges: Iterable[tuple[float, float, float | None]]) -> StepFunction:
    return StepFunction.piecewise(sorted(ranges), elsewhere=UNMATCHED)
