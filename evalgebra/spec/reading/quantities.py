"""The section of quantities: the families, which tests and intervals ask about."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.families.difference import difference
from evalgebra.algebra.families.frequencies import frequencies
from evalgebra.algebra.families.mean import mean
from evalgebra.algebra.families.quantile import quantile
from evalgebra.spec.reading.data import Declarations
from evalgebra.spec.reading.entry import LIST, NUMBER, TEXT, WHOLE, Entry
from evalgebra.spec.reading.values import BETS, RELEASE, read_bets, released

_FORMS = {
    "mean": {"mean": TEXT, "in": TEXT, "expected_size": WHOLE, "grid": WHOLE, "bets": BETS},
    "quantile": {"quantile": TEXT, "in": TEXT, "q": NUMBER, "edges": LIST},
    "frequencies": {"frequencies": TEXT, "in": TEXT},
    "difference": {"difference": LIST},
}


def is_private(analysis: Analysis) -> bool:
    return bool(analysis._question.releases)


def read_quantities(study: Entry, data: Declarations) -> dict[str, Analysis]:
    kinds = [(entry, entry.variant(_FORMS, RELEASE)) for entry in study.entries("quantities")]
    quantities: dict[str, Analysis] = {}
    means: dict[str, Analysis] = {}
    for entry, kind in sorted(kinds, key=lambda pair: pair[1] == "difference"):
        with entry.blamed():
            family = _difference(entry, means) if kind == "difference" else _of(entry, kind, data)
        quantities[entry.name] = released(entry, family, is_private(family))
        if kind == "mean" and "grid" not in entry:
            means[entry.name] = quantities[entry.name]
    return quantities


def _of(entry: Entry, kind: str, data: Declarations) -> Analysis:
    column = data.column(entry, kind)
    if kind == "quantile":
        return quantile(column, entry["q"], **entry.given("edges"))
    if kind == "frequencies":
        return frequencies(column)
    if "grid" not in entry:
        if "bets" in entry:
            raise entry.mistake("belongs to a test, or to a mean with a grid; move it", "bets")
        return mean(column, **entry.given("expected_size"))
    if "expected_size" in entry:
        raise entry.mistake("has no effect on a grid; remove it", "expected_size")
    family = mean(column)
    with entry.blamed("grid"):
        return family.on_grid(entry["grid"], bets=read_bets(entry))


def _difference(entry: Entry, means: Mapping[str, Any]) -> Analysis:
    names = entry.names("difference")
    if len(names) != 2:
        raise entry.mistake('must name two means, as in ["new", "old"]', "difference")
    a, b = (entry.find("difference", means, "mean without a grid called", name) for name in names)
    if is_private(a) != is_private(b):
        raise entry.mistake("only one of the means has a cost; give one to both, or to neither")
    family: Analysis = difference(a, b)
    return family
