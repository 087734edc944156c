"""The section of planning assumptions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from evalgebra import _checks
from evalgebra.algebra.distributions import Distribution
from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.forms import NUMBER, WHOLE, ValueType
from evalgebra.algebra.questions import Invert, Test, ToP
from evalgebra.data.columns import Column
from evalgebra.data.dataset import short
from evalgebra.spec.reading.data import Declarations
from evalgebra.spec.reading.entry import Entry
from evalgebra.spec.reading.values import read_distribution
from evalgebra.spec.study import Planning, StatedTruth, columns_read

_BY_COLUMN = ValueType("a table, written as truth.SLICE.COLUMN = ...", (dict,))
_TRUTH = ValueType("a rate, a list of probabilities or a distribution", (int, float, list, dict))
_SHARED = {
    "truth": _BY_COLUMN,
    "size": ValueType("a whole number, or one for each slice", (int, dict)),
}
_OF_A_TEST = _SHARED | {"power": NUMBER, "level": NUMBER}
_OF_AN_INTERVAL = _SHARED | {"width": NUMBER}


def read_planning(
    study: Entry, data: Declarations, run: Mapping[str, Analysis]
) -> dict[str, Planning]:
    return {
        entry.name: _planning(
            entry, study.table("planning").find(entry.name, run, "result", entry.name), data
        )
        for entry in study.entries("planning")
    }


def _planning(entry: Entry, planned: Analysis, data: Declarations) -> Planning:
    if not isinstance(planned._question, Test | ToP | Invert):
        raise entry.mistake("only a test, a p-value or an interval can be planned; remove this")
    is_interval = isinstance(planned._question, Invert)
    entry.check(_OF_AN_INTERVAL if is_interval else _OF_A_TEST)
    target = "width" if is_interval else "power"
    if not entry.given("size", target):
        raise entry.mistake(f"needs a size to forecast at, or a {target} to find the size for")
    truth = dict(_truths(entry.table("truth").each(_BY_COLUMN), data))
    for column in columns_read(planned):
        if column not in truth:
            raise entry.mistake(
                f"says nothing about {column.name!r} in {short(column.dataset)}; "
                "add truth.SLICE.COLUMN = ... with their names in this study",
                "truth",
            )
    size = entry.values.get("size")
    if isinstance(size, dict):
        sizes = entry.table("size").each(WHOLE)
        size = {data.slice(sizes, name, name): count for name, count in size.items()}
    return Planning(truth, size, **entry.given("power", "width", "level"))


def _truths(slices: Entry, data: Declarations) -> Iterator[tuple[Column, StatedTruth]]:
    for slice_name in slices.values:
        dataset, columns = data.slice(slices, slice_name, slice_name), slices.table(slice_name)
        for name in columns.each(_TRUTH).values:
            with columns.blamed(name):
                yield data.column_in(dataset, columns, name, name), _truth(columns, name)


def _truth(columns: Entry, name: str) -> StatedTruth:
    value = columns[name]
    if isinstance(value, dict):
        return Distribution.of(read_distribution(columns.table(name)), "the truth")
    if isinstance(value, list):
        return _checks.shares(value, "the probabilities", len(value))
    return _checks.finite(value, "the rate")
