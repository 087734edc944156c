"""Run a plan's arithmetic on parsed columns that are NumPy arrays, where NaN means missing."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from evalgebra.stats.arrays import Floats
from evalgebra.tables.parsing.values import NO_TIME, Integers, Values
from evalgebra.tables.plan.program import PERSON_AGGREGATES, Instruction, Program, Register

RowIndex: TypeAlias = Integers | slice
"""Row numbers. A run of rows is a slice, so that it is never copied."""


class Interpreter:
    """Runs instructions on some rows. Their results are *registers*, of which some are given.

    If the rows include one row of a person in a slice, they must include them all.
    """

    def __init__(
        self, program: Program, known: Mapping[int, Values], people: Integers | None, rows: RowIndex
    ) -> None:
        self._program, self._known, self._rows = program, known, rows
        self.people = None if people is None else people[rows]
        self._fetched: dict[int, Values] = {}
        self._pairs: dict[tuple[int, ...], tuple[Integers, int]] = {}

    def run(self, outputs: Sequence[Register]) -> list[Floats]:
        wanted = [each.index for each in outputs]
        order = self._program.needed(wanted, self._known)
        instructions = self._program.instructions
        last_use = {used: index for index in order for used in instructions[index].inputs}
        results: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for index in order:
                instruction = instructions[index]
                inputs = [self._value(i, results) for i in instruction.inputs]
                results[index] = self._execute(instruction, inputs)
                for used in instruction.inputs:
                    if last_use[used] == index and used not in wanted:
                        results.pop(used, None)
        return [self._value(i, results) for i in wanted]

    def _value(self, index: int, results: Mapping[int, Any]) -> Any:
        if index in results:
            return results[index]
        if index not in self._fetched:
            self._fetched[index] = self._known[index][self._rows]
        return self._fetched[index]

    def _execute(self, instruction: Instruction, inputs: Sequence[Any]) -> Any:
        operation, registers, parameter = instruction
        if operation == "constant":
            return parameter
        if operation == "step_function":
            return parameter(*inputs)
        if operation not in PERSON_AGGREGATES:
            return _OPERATIONS[operation](*inputs, *parameter or ())
        assert self.people is not None
        values, within = inputs[0], registers[1:]
        if within not in self._pairs:
            self._pairs[within] = person_group_ids(self.people, *inputs[1:])
        pair, size = self._pairs[within]
        if operation == "person_sum":
            return np.bincount(pair, np.where(np.isnan(values), 0, values), size)[pair]
        extreme = np.full(size, np.nan)
        (np.fmin if operation == "person_min" else np.fmax).at(extreme, pair, values)
        return extreme[pair]


def person_group_ids(people: Integers, groups: Floats | None = None) -> tuple[Integers, int]:
    """Number each row's (person, group) pair. Also return a limit that exceeds every number."""
    pairs = people + 1
    if groups is not None:
        codes = np.fmax(groups + 1, 0).astype(np.int64)
        pairs = pairs * (codes.max(initial=0) + 1) + codes
    if pairs.max(initial=0) > 4 * len(pairs):
        pairs = np.unique(pairs, return_inverse=True)[1]
    return pairs, int(pairs.max(initial=0)) + 1


def _compare(test: np.ufunc, a: Floats, b: Floats) -> Floats:
    found: Floats = test(a, b).astype(np.float64)
    for missing in (np.isnan(a), np.isnan(b)):
        if missing.any():
            found[missing] = np.nan
    return found


def _round(values: Floats, scale: float) -> Floats:
    scaled = values * scale
    scaled += 0.5
    np.floor(scaled, out=scaled)
    return scaled


def _keep(values: Floats, condition: Floats) -> Floats:
    kept = condition > 0
    # 0 / 0 is NaN. On unsorted rows this is several times quicker than np.where.
    return values if kept.all() else values * (ones := kept.astype(np.float64)) / ones


def _exp2(powers: Floats) -> Floats:
    return np.where(np.isnan(powers), np.nan, np.ldexp(1.0, powers.astype(np.int32)))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: a / np.where(b == 0, np.nan, b),
    "<": functools.partial(_compare, np.less),
    "==": functools.partial(_compare, np.equal),
    "abs": np.abs,
    "floor": np.floor,
    "round": _round,
    "log2": np.log2,
    "exp2": _exp2,
    "clip": np.clip,
    "float": lambda times: np.where(times == NO_TIME, np.nan, times),
    "keep": _keep,
    "fill_missing": lambda values, others: np.where(np.isnan(values), others, values),
}
