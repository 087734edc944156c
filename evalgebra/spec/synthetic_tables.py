"""Synthetic tables for trying out a study, drawn from a policy's codebooks alone."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalgebra.data.formulas import formula_of
from evalgebra.data.requested_sums import LifeTableCounts, PerCellRequest, Request, Rows
from evalgebra.spec.codebook import Categories, Codebook, Coding, Days
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.parsing.column_parsers import KeyPosition, Number, Time
from evalgebra.tables.tally import tally

_ROW_NUMBER, _MAX_REDRAWS = "number of the synthetic row", 20


def synthetic_table(
    codebook: Codebook, size: int, rng: np.random.Generator, requests: Iterable[Request] = ()
) -> dict[str, NDArray[Any]]:
    """A table with one row for each person, and independent uniform columns.

    A row is drawn again if one of the requests would read a negative survival time from it.
    """
    dataset = codebook.dataset
    table = {name: _sample(coding, size, rng) for name, coding in codebook.codings.items()}
    if dataset.unit is not None:
        table[dataset.unit] = np.arange(size)
    outcomes = (each.request for each in requests if isinstance(each, PerCellRequest))
    times = dict.fromkeys(
        each.column.name for each in outcomes if isinstance(each, LifeTableCounts)
    )
    negative = [Rows((dataset.filter(formula_of(t) < 0).numeric(_ROW_NUMBER),)) for t in times]
    for _ in range(_MAX_REDRAWS if times else 0):
        with collect_diagnostics():  # so that this scan adds no warning to the run
            tallies = tally(table | {_ROW_NUMBER: np.arange(size)}, negative).values()
        rows = np.concatenate([each[0] for each in tallies]).astype(int)
        if not len(rows):
            break
        for name, coding in codebook.codings.items():
            if name != dataset.unit:
                table[name][rows] = _sample(coding, len(rows), rng)
    return table


def _sample(coding: Coding, size: int, rng: np.random.Generator) -> NDArray[Any]:
    if isinstance(coding, Categories):
        # NumPy's string dtype would drop any NUL characters at the end of a key.
        dtype = {Time: "M8[D]", Number: "float64", KeyPosition: "object"}[coding.parser]
        return rng.choice(np.array(coding.keys, dtype), size)
    if isinstance(coding, Days):
        days = rng.integers((coding.high - coding.low).days, size=size, endpoint=True)
        return np.datetime64(coding.low) + days
    if isinstance(coding.low, int) and isinstance(coding.high, int):
        return np.floor(rng.uniform(coding.low, coding.high + 1, size)).clip(max=coding.high)
    return rng.uniform(coding.low, coding.high, size)
