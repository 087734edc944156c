"""The section of tests: e-values, and their products and mixtures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.families.base import Family, PrivateFamily
from evalgebra.algebra.families.frequencies import Frequencies, PrivateFrequencies
from evalgebra.algebra.families.likelihood import likelihood_ratio
from evalgebra.algebra.nulls import Hypothesis
from evalgebra.algebra.operators import mix, product
from evalgebra.spec.reading.data import Declarations
from evalgebra.spec.reading.entry import LIST, NUMBER, TEXT, Entry, ValueType
from evalgebra.spec.reading.order import in_order
from evalgebra.spec.reading.quantities import is_private
from evalgebra.spec.reading.values import (
    BETS,
    DISTRIBUTION,
    RELEASE,
    read_bets,
    read_distribution,
    released,
)

AnyEValue: TypeAlias = Any
"""Whether an e-value is raw, and its hypothesis, are known only once the file is read."""

_SIDES = {
    "at_most": NUMBER,
    "at_least": NUMBER,
    "equals": ValueType("a number, or a list of probabilities", (int, float, list)),
}
_FORMS = {
    "of": {"of": TEXT, "bets": BETS, "hypothesis": TEXT} | _SIDES,
    "likelihood_ratio": {
        "likelihood_ratio": TEXT,
        "in": TEXT,
        "null": DISTRIBUTION,
        "alternative": DISTRIBUTION,
        "hypothesis": TEXT,
    },
    "product": {"product": LIST},
    "mix": {"mix": LIST, "weights": LIST},
}


class EValues:
    """Each test is built once, however many others use it."""

    def __init__(
        self, study: Entry, data: Declarations, quantities: Mapping[str, Analysis]
    ) -> None:
        self._data, self._quantities = data, quantities
        self._hypotheses = _hypotheses(study)
        entries = {entry.name: entry for entry in study.entries("tests")}
        kinds = {name: entry.variant(_FORMS, RELEASE) for name, entry in entries.items()}
        self.parts = {
            name: entries[name].names(kind) if kind in ("product", "mix") else []
            for name, kind in kinds.items()
        }
        self.named: dict[str, AnyEValue] = {}
        self._entries = entries
        for entry in in_order(entries, self.parts):
            with entry.blamed():
                test = self._build(entry, kinds[entry.name])
            self.named[entry.name] = released(entry, test, is_private(test))

    def _build(self, entry: Entry, kind: str) -> AnyEValue:
        named = {}
        if "hypothesis" in entry:
            named["hypothesis"] = entry.find("hypothesis", self._hypotheses, "hypothesis")
        if kind == "of":
            return _leaf(entry, entry.find("of", self._quantities, "quantity"), named)
        if kind == "likelihood_ratio":
            null, other = (read_distribution(entry.table(key)) for key in ("null", "alternative"))
            return likelihood_ratio(self._data.column(entry, kind), null, other, **named)
        # A name is looked up among all the tests, built yet or not, for the best suggestion.
        found = [entry.find(kind, self._entries, "test", name) for name in self.parts[entry.name]]
        parts = [self.named[part.name] for part in found]
        if len(set(map(type, parts))) > 1:
            raise entry.mistake("only some of these have a cost; give one to all, or to none", kind)
        return product(*parts) if kind == "product" else mix(*parts, **entry.given("weights"))


def _hypotheses(study: Entry) -> dict[str, type[Hypothesis]]:
    names = study.names("hypotheses") if "hypotheses" in study else []
    with study.blamed("hypotheses"):
        return {name: type(_checks.text(name, "a name"), (Hypothesis,), {}) for name in names}


def _leaf(entry: Entry, family: Analysis, named: Mapping[str, Any]) -> AnyEValue:
    side = entry.one_of(_SIDES)
    with entry.blamed(side):
        if isinstance(family, Family | PrivateFamily):
            return getattr(family, side)(entry[side], bets=read_bets(entry), **named)
        if not isinstance(family, Frequencies | PrivateFrequencies):
            raise entry.mistake("a mean with a grid gives only an interval; remove its grid", "of")
        if side != "equals" or "bets" in entry:
            raise entry.mistake("a test of frequencies takes equals = [probabilities], and no bets")
        return family.equals(entry[side], **named)
