"""Arithmetic on parsed columns, as a list of instructions that every engine can run.

Slices, formulas and requests all compile to these instructions, so each is defined only once. A
register holds one float64 for each row, which may be missing. Every operation except ``log2`` is
exact or rounded as IEEE 754 prescribes, so all engines compute the same bits. No operation lets a
row depend on another person's rows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Container, Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats
from evalgebra.tables.parsing.column_parsers import UNMATCHED, ColumnParser
from evalgebra.tables.parsing.values import NO_TIME, Values

Operation: TypeAlias = Literal[
    "read", "constant", "+", "-", "*", "/", "<", "==", "abs", "floor", "log2", "exp2", "clip",
    "round", "step_function", "float", "keep", "fill_missing",
    "person_min", "person_max", "person_sum",
]  # fmt: skip

PERSON_AGGREGATES = ("person_min", "person_max", "person_sum")

_FEW_EDGES = 8
"""Up to this many edges, comparing a value with each is quicker than a binary search."""


class Instruction(NamedTuple):
    operation: Operation
    inputs: tuple[int, ...]  # the positions of earlier instructions
    parameter: Any = None
    """The parser to read, the constant, the step function, or a tuple of further arguments."""


@attrs.frozen(cache_hash=True, slots=False)
class StepFunction:
    """A piecewise-constant function: ``levels[i]`` if ``i`` edges are at or below its argument.

    A level of None stands for a missing value. A missing argument gives a missing value too.
    """

    edges: tuple[float, ...]
    levels: tuple[float | None, ...]

    @classmethod
    def bin_index(cls, edges: Iterable[float]) -> StepFunction:
        """The function that counts the edges at or below its argument."""
        ascending = tuple(sorted(edges))
        return cls(ascending, tuple(range(len(ascending) + 1)))

    @classmethod
    def of_ranges(cls, ranges: Iterable[tuple[float, float]]) -> StepFunction:
        """The function that gives the position of a value's range, among ascending ranges."""
        return cls.piecewise(((*limits, i) for i, limits in enumerate(ranges)), elsewhere=None)

    @classmethod
    def of_keys(cls, positions: Mapping[float, float]) -> StepFunction:
        """The function that gives the position of the key that equals a value, or `UNMATCHED`."""
        pieces = ((key, math.nextafter(key, math.inf), positions[key]) for key in sorted(positions))
        return cls.piecewise(pieces, elsewhere=UNMATCHED)

    @classmethod
    def piecewise(
        cls, pieces: Iterable[tuple[float, float, float | None]], elsewhere: float | None
    ) -> StepFunction:
        """Each piece is ``(low, high, level)`` for a half-open range, and the ranges ascend."""
        edges: list[float] = []
        levels = [elsewhere]
        for low, high, level in pieces:
            if edges and edges[-1] == low:
                del edges[-1], levels[-1]
            edges += [low, high]
            levels += [level, elsewhere]
        return cls(tuple(edges), tuple(levels))

    @functools.cached_property
    def _arrays(self) -> tuple[Values, Floats]:
        return np.array(self.edges), np.array(self.levels, dtype=np.float64)

    def __call__(self, values: Values) -> Floats:
        edges, levels = self._arrays
        passed: Any
        if 0 < len(edges) <= _FEW_EDGES:
            passed = np.sum([values >= edge for edge in edges], axis=0, dtype=np.uint8)
        else:
            passed = np.searchsorted(edges, values, side="right")
        missing = np.isnan(values) if values.dtype.kind == "f" else values == NO_TIME
        return np.where(missing, np.nan, levels.take(passed))


class Program:
    """Instructions in an order in which they can run. A repeated instruction is stored once."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self._positions: dict[Instruction, int] = {}

    def emit(self, operation: Operation, *inputs: Input, parameter: object = None) -> Register:
        instruction = Instruction(
            operation, tuple(self.as_register(x).index for x in inputs), parameter
        )
        index = self._positions.setdefault(instruction, len(self.instructions))
        if index == len(self.instructions):
            self.instructions.append(instruction)
        return Register(self, index)

    def as_register(self, value: Input) -> Register:
        return (
            value if isinstance(value, Register) else self.emit("constant", parameter=float(value))
        )

    def read(self, parser: ColumnParser) -> Register:
        """A parsed column. A `Time` is an integer, and allows only `apply` and `to_float`."""
        return self.emit("read", parameter=parser)

    @property
    def reads(self) -> dict[ColumnParser, int]:
        listed = enumerate(self.instructions)
        return {each.parameter: index for index, each in listed if each.operation == "read"}

    def needed(self, outputs: Iterable[int], known: Container[int] = ()) -> list[int]:
        """The instructions to run for these registers, in order."""
        required: set[int] = set()
        pending = list(outputs)
        while pending:
            if (index := pending.pop()) not in required and index not in known:
                required.add(index)
                pending += self.instructions[index].inputs
        return sorted(required)


@attrs.frozen
class Register:
    """An instruction's result. Unless a method says otherwise, it is missing where an input is."""

    program: Program
    index: int

    def __add__(self, other: Input) -> Register:
        return self.program.emit("+", self, other)

    def __sub__(self, other: Input) -> Register:
        return self.program.emit("-", self, other)

    def __rsub__(self, other: float) -> Register:
        return self.program.emit("-", other, self)

    def __mul__(self, other: Input) -> Register:
        return self.program.emit("*", self, other)

    def __truediv__(self, other: Input) -> Register:
        """Missing where the divisor is 0. Any arithmetic that would give NaN is missing too."""
        return self.program.emit("/", self, other)

    def below(self, other: Input) -> Register:
        """A comparison gives 1 if it holds, and 0 if it does not."""
        return self.program.emit("<", self, other)

    def above(self, other: Input) -> Register:
        return self.program.emit("<", other, self)

    def equals(self, other: Input) -> Register:
        return self.program.emit("==", self, other)

    def __abs__(self) -> Register:
        return self.program.emit("abs", self)

    def floor(self) -> Register:
        """The value must be below 2**53 in absolute value."""
        return self.program.emit("floor", self)

    def scale_and_round(self, scale: float) -> Register:
        """``floor(value * scale + 0.5)``, as one operation so that NumPy can do it in place."""
        return self.program.emit("round", self, parameter=(scale,))

    def log2(self) -> Register:
        """The value must be positive. The last bits of the result differ between engines."""
        return self.program.emit("log2", self)

    def exp2(self) -> Register:
        """The value must be a whole number."""
        return self.program.emit("exp2", self)

    def clip(self, low: float, high: float) -> Register:
        return self.program.emit("clip", self, parameter=(low, high))

    def apply(self, step_function: StepFunction) -> Register:
        return self.program.emit("step_function", self, parameter=step_function)

    def to_float(self) -> Register:
        return self.program.emit("float", self)

    def keep(self, condition: Register) -> Register:
        """Keep the value where the condition is positive, and make it missing elsewhere."""
        return self.program.emit("keep", self, condition)

    def drop_unmatched(self) -> Register:
        return self.keep(self - UNMATCHED)

    def fill_missing(self, other: Input) -> Register:
        return self.program.emit("fill_missing", self, other)

    def person_min(self, within: Register | None) -> Register:
        """The least non-missing value in the person's rows that share this row's ``within``."""
        return self.program.emit("person_min", self, *filter(None, [within]))

    def person_max(self, within: Register | None) -> Register:
        return self.program.emit("person_max", self, *filter(None, [within]))

    def person_sum(self, within: Register | None) -> Register:
        """The sum over the same rows as `person_min`, or 0. It must be exact in any order."""
        return self.program.emit("person_sum", self, *filter(None, [within]))

    def present(self) -> Register:
        """1 where the value is present, and 0 where it is missing."""
        return self.equals(self).fill_missing(0)


Input: TypeAlias = Register | float
