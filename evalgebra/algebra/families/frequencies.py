"""Goodness of fit for a categorical column, such as a check for sample-ratio mismatch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, EValue, PrivateEValue, private_leaf, raw_leaf
from evalgebra.algebra.families.base import TEST_OF, released
from evalgebra.algebra.families.classifying import BY, Columns, Levels, classifiers
from evalgebra.algebra.families.estimand import Noiseless
from evalgebra.algebra.forms import COLUMN, Form, blamed, writes, written
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, H, Hypothesis, Unnamed, abridged, in_prose, unsliced
from evalgebra.algebra.one_look import PrivateTabular, Quantities, Tabular
from evalgebra.algebra.releases import (
    Blocks,
    Observed,
    Seen,
    Source,
    Statistic,
    statistic_as,
)
from evalgebra.algebra.terms import Leaf
from evalgebra.data.columns import Categorical
from evalgebra.data.keys import as_key, show_key
from evalgebra.data.prose import key_text
from evalgebra.data.requests import ONE, Request, Shares, Tallies
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Mechanism
from evalgebra.stats.arrays import Floats
from evalgebra.stats.bets import Wagers
from evalgebra.stats.fit import against_probabilities
from evalgebra.stats.nuisances import Sample
from evalgebra.stats.one_look import Look, of_mean
from evalgebra.stats.payoffs import NoisyTally

if TYPE_CHECKING:
    from evalgebra.algebra.families.cells import FrequencyCells

_Probabilities: TypeAlias = Iterable[float] | Mapping[Any, float]
_Named: TypeAlias = type[Hypothesis] | None


def frequencies(column: Categorical) -> Frequencies:
    """E-values for the probabilities of a column's categories, valid for independent units.

    The bets are on each category and on each cut of the listed order. So the test is strongest when
    a few categories are off, or when an ordered scale has shifted.

    >>> import evalgebra as ev
    >>> visits = ev.Dataset("visits")
    >>> fair = ev.frequencies(visits.categorical("arm", ["A", "B"])).equals([0.5, 0.5])
    >>> ev.without_privacy(fair, {visits: {"arm": ["A"] * 600 + ["B"] * 400}}).rejects(0.05)
    True
    """
    _checks.instance(column, Categorical, "the column", "dataset.categorical(name, categories)")
    return Frequencies(AnyFit(Counts(column)))


class Frequencies(Tabular):
    __slots__ = ()

    def private(
        self,
        cost: Cost,
        mechanism: Mechanism = "auto",
        temper: bool = True,
        label: str | None = None,
    ) -> PrivateFrequencies:
        """Release the noisy counts, which serve every null."""
        return PrivateFrequencies(released(self, cost, mechanism, temper, label))

    def by(self, columns: Columns | None = None, /, **levels: Levels) -> FrequencyCells:
        """The frequencies in each cell of a cross-classification, as one release. See `Mean.by`."""
        # These build on this module.
        from evalgebra.algebra.families.cell_tallies import CellCounts, Margin
        from evalgebra.algebra.families.cells import FrequencyCells

        (source,) = self._question.sources
        return FrequencyCells(
            Margin.whole(CellCounts(_column(source), classifiers(columns, levels)))
        )

    @overload
    def equals(self, probabilities: _Probabilities) -> EValue[Unnamed]: ...
    @overload
    def equals(self, probabilities: _Probabilities, *, hypothesis: type[H]) -> EValue[H]: ...
    def equals(self, probabilities: _Probabilities, *, hypothesis: _Named = None) -> EValue[Any]:
        """The raw e-value against these probabilities, in the categories' order or by category."""
        return raw_leaf(Noiseless(_fit(self, probabilities)), hypothesis)


class PrivateFrequencies(PrivateTabular):
    __slots__ = ()

    @overload
    def equals(self, probabilities: _Probabilities) -> PrivateEValue[Unnamed]: ...
    @overload
    def equals(self, probabilities: _Probabilities, *, hypothesis: type[H]) -> PrivateEValue[H]: ...
    def equals(
        self, probabilities: _Probabilities, *, hypothesis: _Named = None
    ) -> PrivateEValue[Any]:
        """The e-value against these probabilities, in the categories' order or by category."""
        return private_leaf(_fit(self, probabilities), hypothesis)


def _column(source: Source) -> Categorical:
    return statistic_as(source, Counts).column


def _slack(column: Categorical) -> float:
    """Each of a person's shares is rounded down, by less than one step."""
    return 0.0 if column.dataset.unit is None else len(column.categories) / ONE


def _fit(family: Analysis, probabilities: _Probabilities) -> Fit:
    question = family._question
    assert isinstance(question, AnyFit)
    source = question.source
    categories = _column(source).categories
    # A pandas Series is no Mapping, but its order is as little to be trusted.
    if items := getattr(probabilities, "items", None):
        pairs = list(items())
        by_key = {as_key(key): value for key, value in pairs}
        if len(by_key) < len(pairs) or by_key.keys() != set(categories):
            raise ValueError(f"probabilities must name each category of {_column(source)!r} once")
        probabilities = [by_key[category] for category in categories]
    return question.against(_checks.shares(probabilities, "probabilities", len(categories)))


@node
class Counts(Statistic):
    """The number of units in each category. A person is shared out in proportion to their rows."""

    is_tally = True
    column: Categorical

    @property
    def requests(self) -> tuple[Request, ...]:
        return (Shares(self.column),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * len(self.column.categories)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return tallies[self.requests[0]] / ONE

    def __repr__(self) -> str:
        return f"frequencies({self.column!r})"


@node
class AnyFit(Quantities):
    """The family before it is given probabilities. Its quantities are the categories' shares."""

    source: Source

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    def counts(self, observed: Observed) -> Seen:
        return observed[self.source]

    @property
    def among(self) -> str:
        """A clause that narrows the slice."""
        return ""

    def against(self, probabilities: tuple[float, ...]) -> Fit:
        return Fit(self.source, probabilities)

    @property
    def brief(self) -> str:
        return f"one for each distribution of {in_prose(_column(self.source))}{self.among}"

    @property
    def subject(self) -> str:
        column = in_prose(_column(self.source))
        return f"the share of each category among the listed categories of {column}{self.among}"

    @property
    def terms(self) -> list[str]:
        column = _column(self.source)
        return [f"{column.name}={key_text(key)}" for key in column.categories]

    def looks(self, observed: Observed, level: float) -> Iterable[Look]:
        counts, noise, each = self.counts(observed)
        slack = _slack(_column(self.source))
        for count in counts:
            sums, draws = (
                (float(counts.sum() - count), float(count)),
                (each * (len(counts) - 1), each),
            )
            yield of_mean(Sample(NoisyTally(sums, noise, draws, slack), slack == 0), level)

    def __repr__(self) -> str:
        return repr(self.source)


@node
class Fit(Leaf):
    source: Source
    probabilities: tuple[float, ...]

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    @property
    def family(self) -> AnyFit:
        return AnyFit(self.source)

    @property
    def claims(self) -> tuple[Claim, ...]:
        column = _column(self.source)
        pairs = zip(column.categories, self.probabilities, strict=True)
        listed = ", ".join(abridged((f"{show_key(key)}: {p:.6g}" for key, p in pairs), 10))
        among = self.family.among
        subject = in_prose(column) + among
        text = f"among its listed categories, {subject} has the frequencies {{{listed}}}"
        quantity = f"frequencies{among}", unsliced(column)
        return (Claim(quantity, (column.dataset,), text, value=self.probabilities),)

    def wagers(self, observed: Observed) -> Wagers:
        values, noise, draws = self.family.counts(observed)
        shares = np.array(self.probabilities) / math.fsum(self.probabilities)
        return against_probabilities(values, noise, shares, _slack(_column(self.source)), draws)

    def combine(self, log_parts: list[float], observed: Observed) -> float:
        return self.wagers(observed).log_e

    def __repr__(self) -> str:
        return f"{self.family!r}.equals({list(self.probabilities)})"


def _from_study(column: Categorical, by: Any = None) -> object:
    family = frequencies(column)
    with blamed("by"):
        return family if by is None else family.by(by)


FREQUENCIES = Form("quantities", _from_study, frequencies=COLUMN, by=BY)
writes(Counts, lambda counts: FREQUENCIES(counts.column))
writes(AnyFit, lambda family: written(family.source))
writes(Fit, lambda fit: TEST_OF(fit.source, equals=fit.probabilities))
