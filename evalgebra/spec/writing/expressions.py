"""Expression graphs as tables. A new family adds its nodes here, and its keys in ``reading``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs

from evalgebra.algebra.combinations import Combined, Mix, Product
from evalgebra.algebra.distributions import Distribution
from evalgebra.algebra.families.conformal import Calibrate, Predict
from evalgebra.algebra.families.difference import DifferenceBet, DifferenceOf
from evalgebra.algebra.families.estimand import Noiseless, Reading
from evalgebra.algebra.families.frequencies import Counts, Fit
from evalgebra.algebra.families.grid import Segments
from evalgebra.algebra.families.likelihood import Ratio
from evalgebra.algebra.families.mean import MeanBet, MeanGrid, MeanOf, Sums
from evalgebra.algebra.families.quantile import Bins, QuantileOf, default_edges
from evalgebra.algebra.nodes import Node, walk
from evalgebra.algebra.nulls import Side
from evalgebra.algebra.questions import EBH, Invert, Question, Test, ToP
from evalgebra.algebra.releases import Release
from evalgebra.algebra.terms import Scalar, Term, parts_of
from evalgebra.data.columns import Bounded
from evalgebra.errors import SpecError
from evalgebra.privacy.mechanisms import calibrate
from evalgebra.spec.writing.data import DataWriter
from evalgebra.spec.writing.document import Document, Fields
from evalgebra.stats.bets import Bets


class ExpressionWriter:
    def __init__(self, document: Document, data: DataWriter) -> None:
        self._document, self._data = document, data
        self._names: dict[tuple[Term, str | None], str] = {}
        self.hypotheses: dict[str, None] = {}

    def add(self, name: str, question: Question[Any]) -> None:
        section, table = self._result(question)
        self._document.add(section, table, name)

    def test_name(self, test: Test) -> str:
        return self._term_name(test.term, self._hypothesis(test))

    def _hypothesis(self, test: Test) -> str | None:
        if test.hypothesis is None:
            return None
        self.hypotheses[test.hypothesis.name] = None
        return test.hypothesis.name

    def _result(self, question: Question[Any]) -> tuple[str, Fields]:
        match question:
            case Test(term):
                return "tests", self._test(term, self._hypothesis(question))
            case ToP(test):
                return "p_values", {"of": self.test_name(test)}
            case EBH(tests, level):
                return "discoveries", {"of": list(map(self.test_name, tests)), "level": level}
            case Invert(parameter, confidence):
                return "intervals", {"of": self._quantity_name(parameter), "confidence": confidence}
            case _:
                return "predictors", self._family(question)

    def _term_name(self, root: Term, hypothesis: str | None) -> str:
        """Parts are named first, so a deep graph needs no recursion and a shared one no repeats."""

        def unnamed_parts(term: Term) -> Sequence[Term]:
            return () if (term, hypothesis) in self._names else parts_of(term)

        for term in walk([root], unnamed_parts):
            if (term, hypothesis) not in self._names:
                table = self._test(term, hypothesis)
                self._names[term, hypothesis] = self._document.add("tests", table)
        return self._names[root, hypothesis]

    def _test(self, node: Node, hypothesis: str | None) -> Fields:
        match node:
            case Scalar(inner) | Combined(inner):
                return self._test(inner, hypothesis)
            case Release(statistic):
                return self._test(statistic, hypothesis) | _privacy(node)
            case Product(factors):
                return {"product": [self._term_name(each, hypothesis) for each in factors]}
            case Mix(components, weights):
                even = weights == (1 / len(weights),) * len(weights)
                names = [self._term_name(each, hypothesis) for each in components]
                return {"mix": names, "weights": None if even else weights}
            case _:
                return self._leaf(node) | {"hypothesis": hypothesis}

    def _leaf(self, node: Node) -> Fields:
        match node:
            case Reading(estimand, side, threshold, bets):
                return self._against(estimand, side, threshold, bets)
            case MeanBet(column, side, threshold, bets, size):
                return self._against(MeanOf(Sums(column), size), side, threshold, bets)
            case DifferenceBet(a, b, side, threshold, bets):
                gap = DifferenceOf(MeanOf(Sums(a)), MeanOf(Sums(b)))
                return self._against(gap, side, threshold, bets)
            case Noiseless(Reading(QuantileOf(Bins(column), q), side, threshold, bets)):
                # A raw test of a quantile cuts its own bins, whatever edges its family had.
                edges = default_edges(column) if isinstance(column, Bounded) else (threshold,)
                return self._against(QuantileOf(Bins(column, edges), q), side, threshold, bets)
            case Noiseless(leaf):
                return self._leaf(leaf)
            case Fit(source, probabilities):
                return {"of": self._quantity_name(source), "equals": probabilities}
            case Ratio(column, null, alternative):
                laws = {"null": distribution(null), "alternative": distribution(alternative)}
                return self._data.column("likelihood_ratio", column) | laws
        raise _unwritable(node)

    def _against(self, family: Node, side: Side, threshold: float, bets: Bets | None) -> Fields:
        return {"of": self._quantity_name(family), side: threshold, "bets": _bets(bets)}

    def _quantity_name(self, node: Node) -> str:
        return self._document.add("quantities", self._family(node))

    def _family(self, node: Node) -> Fields:
        column_as = self._data.column
        match node:
            case Segments(source) | Predict(source):
                return self._family(source)
            case Release(statistic):
                return self._family(statistic) | _privacy(node)
            case MeanOf(source, size):
                return self._family(source) | {"expected_size": size}
            case QuantileOf(source, q):
                return self._family(source) | {"q": q}
            case DifferenceOf(a, b):
                return {"difference": [self._quantity_name(a), self._quantity_name(b)]}
            case Sums(column):
                return column_as("mean", column)
            case MeanGrid(column, cells, bets):
                return column_as("mean", column) | {"grid": cells, "bets": _bets(bets)}
            case Bins(binned, edges):
                usual = isinstance(binned, Bounded) and edges == default_edges(binned)
                return column_as("quantile", binned) | {"edges": None if usual else edges}
            case Counts(categorical):
                return column_as("frequencies", categorical)
            case Calibrate(scores, min_size, levels):
                return column_as("conformal", scores) | {"min_size": min_size, "grid": levels}
        raise _unwritable(node)


def distribution(law: Distribution) -> Fields:
    return {"distribution": law.name, **dict(law.parameters)}


def _bets(bets: Bets | None) -> Fields | None:
    return None if bets is None else attrs.asdict(bets)


def _privacy(release: Release) -> Fields:
    automatic = calibrate(release.cost, "auto", release.calibration.parts).law
    return {
        "cost": attrs.asdict(release.cost),
        "mechanism": None if release.law == automatic else release.law,
        "temper": None if release.temper else False,
        "label": release.label,
    }


def _unwritable(node: Node) -> SpecError:
    return SpecError(f"{node!r} calls a Python function, which a study file cannot; leave it out")
