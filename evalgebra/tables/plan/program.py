"""Arithmetic on readings, as a list of instructions that every back end can run.

Slices, formulas and requests are all compiled to this, so each is defined once. A register holds a
float64 for each row, which may be missing. Every operation but ``log2`` is exact or rounded as
IEEE 754 says, so all back ends get the same bits; and none lets a row see another person's rows.
"""

from __future__ import annotations

import functools
from collections.abc import Container, Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats
from evalgebra.tables.engines.memory.parsing import Values
from evalgebra.tables.parsing.column_parsers import ColumnParser

Operation: TypeAlias = Literal[
    "read", "constant", "+", "-", "*", "/", "<", "==", "abs", "floor", "log2", "exp2",
    "clip", "fixed_point", "steps", "float", "keep", "matched", "fill_missing",
    "person_min", "person_max", "person_sum",
]  # fmt: skip

OVER_PERSON = ("person_min", "person_max", "person_sum")

_FEW_EDGES = 8
"""Comparing a value with each of so many edges is quicker than searching them."""


class Instruction(NamedTuple):
    operation: Operation
    inputs: tuple[int, ...]
    """The positions of earlier instructions."""
    detail: Any = None


@attrs.frozen(cache_hash=True, slots=False)
class StepFunction:
    """The function that is ``levels[i]`` where ``i`` edges are at or below the value.

    A level of None is missing.
    """

    edges: tuple[float, ...]
    levels: tuple[float | None, ...]

    @classmethod
    def counting(cls, edges: Iterable[float]) -> StepFunction:
        ascending = tuple(sorted(edges))
        return cls(ascending, tuple(range(len(ascending) + 1)))

    @classmethod
    def of_ranges(cls, ranges: Iterable[tuple[float, float]]) -> StepFunction:
        """The position of the half-open range that holds the value; the ranges must ascend."""
        edges: list[float] = []
        levels: list[float | None] = [None]
        for position, (low, high) in enumerate(ranges):
            if edges and edges[-1] == low:
                del edges[-1], levels[-1]
            edges += [low, high]
            levels += [position, None]
        return cls(tuple(edges), tuple(levels))

    @functools.cached_property
    def _arrays(self) -> tuple[Values, Floats]:
        return np.array(self.edges), np.array(self.levels, dtype=np.float64)

    def __call__(self, values: Values) -> Floats:
        edges, levels = self._arrays
        steps: Any
        if 0 < len(edges) <= _FEW_EDGES:
            steps = np.sum([values >= edge for edge in edges], axis=0, dtype=np.uint8)
        else:
            steps = np.searchsorted(edges, values, side="right")
        return np.where(np.isnan(values), np.nan, levels.take(steps))


class Program:
    """Instructions in an order in which they can run. One that is asked for twice is kept once."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self._positions: dict[Instruction, int] = {}

    def emit(self, operation: Operation, *inputs: Input, detail: object = None) -> Register:
        instruction = Instruction(operation, tuple(self.held(x).index for x in inputs), detail)
        index = self._positions.setdefault(instruction, len(self.instructions))
        if index == len(self.instructions):
            self.instructions.append(instruction)
        return Register(self, index)

    def held(self, value: Input) -> Register:
        return value if isinstance(value, Register) else self.emit("constant", detail=float(value))

    def read(self, parser: ColumnParser) -> Register:
        """A `Time` is whole microseconds, and can only `apply_steps` or be turned `to_float`."""
        return self.emit("read", detail=parser)

    @property
    def reads(self) -> dict[ColumnParser, int]:
        listed = enumerate(self.instructions)
        return {each.detail: index for index, each in listed if each.operation == "read"}

    def needed(self, outputs: Iterable[int], known: Container[int] = ()) -> list[int]:
        """The instructions to run for these registers, in order."""
        found: set[int] = set()
        pending = list(outputs)
        while pending:
            if (index := pending.pop()) not in found and index not in known:
                found.add(index)
                pending += self.instructions[index].inputs
        return sorted(found)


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
        """1 or 0."""
        return self.program.emit("<", self, other)

    def above(self, other: Input) -> Register:
        return self.program.emit("<", other, self)

    def equals(self, other: Input) -> Register:
        return self.program.emit("==", self, other)

    def __abs__(self) -> Register:
        return self.program.emit("abs", self)

    def floor(self) -> Register:
        """Of a number below 2**53 in size."""
        return self.program.emit("floor", self)

    def log2(self) -> Register:
        """Of a positive number. Its last bits differ between engines."""
        return self.program.emit("log2", self)

    def exp2(self) -> Register:
        """Of a whole number."""
        return self.program.emit("exp2", self)

    def clip(self, low: float, high: float) -> Register:
        return self.program.emit("clip", self, detail=(low, high))

    def fixed_point(self, low: float, high: float) -> Register:
        """The integer ``q`` of `evalgebra.data.requests`."""
        return self.program.emit("fixed_point", self, detail=(low, high))

    def apply_steps(self, step_function: StepFunction) -> Register:
        return self.program.emit("steps", self, detail=step_function)

    def to_float(self) -> Register:
        return self.program.emit("float", self)

    def keep(self, condition: Register) -> Register:
        """This where the condition is 1, and else missing."""
        return self.program.emit("keep", self, condition)

    def matched(self) -> Register:
        """A key's position, or missing in place of `UNMATCHED`."""
        return self.program.emit("matched", self)

    def fill_missing(self, other: Input) -> Register:
        """This where it is present, and else the other."""
        return self.program.emit("fill_missing", self, other)

    def person_min(self, within: Register | None) -> Register:
        """The least present value in the person's rows that agree on a position."""
        return self.program.emit("person_min", self, *[within] if within else [])

    def person_max(self, within: Register | None) -> Register:
        return self.program.emit("person_max", self, *[within] if within else [])

    def person_sum(self, within: Register | None) -> Register:
        """The sum of the same values, or 0. The caller sees to it that it is exact in any order."""
        return self.program.emit("person_sum", self, *[within] if within else [])

    def present(self) -> Register:
        """1 or 0, and never missing."""
        return self.equals(self).fill_missing(0)


Input: TypeAlias = Register | float
