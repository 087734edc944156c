"""The sections that ask for a result: p-values, discoveries, intervals and predictors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from evalgebra.algebra.expressions import Analysis, PrivateEValue
from evalgebra.algebra.families.base import PrivateInvertible
from evalgebra.algebra.families.conformal import conformal
from evalgebra.algebra.operators import e_bh, invert_to_ci, to_p
from evalgebra.spec.reading.data import Declarations
from evalgebra.spec.reading.entry import LIST, NUMBER, TEXT, WHOLE, Entry
from evalgebra.spec.reading.evalues import AnyEValue
from evalgebra.spec.reading.quantities import is_private
from evalgebra.spec.reading.values import RELEASE, released

_PREDICTOR = {"conformal": TEXT, "in": TEXT, "min_size": WHOLE, "grid": WHOLE} | RELEASE


def private(entry: Entry, defined: Mapping[str, Analysis], what: str, name: str) -> Any:
    """What ``of`` names. Nothing without noise can be asked for."""
    found = entry.find("of", defined, what, name)
    if not is_private(found):
        raise entry.mistake(
            f"the {what} {name!r} is not private; give it a cost, as in cost = {{ epsilon = 1 }}",
            "of",
        )
    return found


def read_results(
    study: Entry,
    data: Declarations,
    quantities: Mapping[str, Analysis],
    tests: Mapping[str, AnyEValue],
) -> Iterator[tuple[Entry, Analysis]]:
    for entry in study.entries("p_values"):
        yield entry, to_p(private(entry, tests, "test", entry.check({"of": TEXT})["of"]))
    for entry in study.entries("discoveries"):
        yield entry, _discoveries(entry.check({"of": LIST, "level": NUMBER}), tests)
    for entry in study.entries("intervals"):
        yield entry, _interval(entry.check({"of": TEXT, "confidence": NUMBER}), quantities)
    for entry in study.entries("predictors"):
        yield entry, _predictor(entry.check(_PREDICTOR), data)


def _discoveries(entry: Entry, tests: Mapping[str, AnyEValue]) -> Analysis:
    listed: list[PrivateEValue[Any]] = [private(entry, tests, "test", n) for n in entry.names("of")]
    with entry.blamed():
        return e_bh(listed, **entry.given("level"))


def _interval(entry: Entry, quantities: Mapping[str, Analysis]) -> Analysis:
    family = private(entry, quantities, "quantity", entry["of"])
    if not isinstance(family, PrivateInvertible):
        raise entry.mistake("frequencies have no interval; ask for the mean of a binary column")
    with entry.blamed("confidence"):
        return invert_to_ci(family, **entry.given("confidence"))


def _predictor(entry: Entry, data: Declarations) -> Analysis:
    if "cost" not in entry:
        raise entry.mistake("this key is missing; add cost = { epsilon = 1 } or the like", "cost")
    with entry.blamed():
        calibration = conformal(data.column(entry, "conformal"), entry["min_size"])
    with entry.blamed("grid"):
        levels = calibration.on_grid(entry["grid"]) if "grid" in entry else calibration
    predictor: Analysis = released(entry, levels)
    return predictor
