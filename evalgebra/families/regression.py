"""Least-squares coefficients of a mean on the columns of its cells."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterable
from typing import Any, NoReturn, overload

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra._text import abridged
from evalgebra.algebra.nodes import node
from evalgebra.algebra.questions import EffectScale
from evalgebra.algebra.releases import Observed, Source
from evalgebra.algebra.study_forms import (
    LIST,
    QUANTITY,
    TEXT,
    Form,
    InvalidEntry,
    errors_at,
    register_writer,
)
from evalgebra.data.formulas import Formula
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import Quantities
from evalgebra.estimands.calibrated import Calibrated
from evalgebra.estimands.grouped import classification
from evalgebra.estimands.grouped.classification import Place
from evalgebra.estimands.grouped.tallies import Margin, tally_at
from evalgebra.families.cells import margin_of
from evalgebra.families.family import (
    Family,
    PrivateFamily,
    PrivateTabular,
    Tabular,
    family_question,
    released,
)
from evalgebra.families.mean import Cells, PrivateCells
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Mechanism
from evalgebra.stats.arrays import Floats
from evalgebra.stats.concentration.linear_error import NUISANCE_SHARE
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.models.least_squares import LeastSquares

MOST_COEFFICIENTS = 200
LARGEST_DESIGN = 5_000_000
_UNBOUNDED = -math.inf, math.inf


@overload
def regression(cells: PrivateCells, terms: Iterable[str | Formula]) -> PrivateRegression: ...
@overload
def regression(cells: Cells, terms: Iterable[str | Formula]) -> Regression: ...
def regression(
    cells: Cells | PrivateCells, terms: Iterable[str | Formula]
) -> Regression | PrivateRegression:
    """Least-squares coefficients of the cells' mean on some of their columns, at no further cost.

    A column's first key is its reference, and ``"a:b"`` is an interaction. Each coefficient is that
    of the best linear fit to the true cell means, weighted by this data's numbers of people, so the
    model need not be right. Intervals hold at every sample size, with empty cells and unequal
    variances. If a level holds too few people to stand out from the noise, they are unbounded.

    >>> import evalgebra as ev
    >>> ill = ev.mean(ev.Dataset("survey").binary("ill"))
    >>> cells = ill.by(active=[0, 1], sex=["f", "m"]).private(ev.PureDP(1))
    >>> fit = ev.regression(cells, ["active", "sex", "active:sex"])
    >>> fit.terms
    ('intercept', 'active=1', 'sex=m', 'active=1:sex=m')
    >>> fit["active=1"].at_least(0).cost.epsilon(0)
    1.0
    """
    if not isinstance(cells, Cells | PrivateCells):
        raise IllTyped(
            f"regression() needs the cells of a mean, not {_checks.described(cells)}; write "
            "mean(column).by(...).private(cost), or for frequencies cells.share(category)"
        )
    if isinstance(terms, str):
        raise TypeError("terms are a list, and not a model formula; write ['a', 'b', 'a:b']")
    margin = margin_of(cells)
    names, effects = [margin.by[axis].name for axis in margin.axes], []
    for term in _checks.listed(terms, "terms", MOST_COEFFICIENTS):
        columns = term.split(":") if isinstance(term, str) and term not in names else [term]
        effects.append(classification.axes_of(margin.by, margin.axes, columns))
    face = Regression if isinstance(cells, Cells) else PrivateRegression
    return face(LinearModel(Margin.whole(margin.source, margin.category), tuple(effects)))


class _Coefficients:
    __slots__ = ()
    _question: Any

    @property
    def terms(self) -> tuple[str, ...]:
        """The label of each coefficient."""
        return tuple(self._question.terms)

    def _coefficient(self, term: str) -> Coefficient:
        if term not in self.terms:
            known = ", ".join(abridged(map(repr, self.terms), 10))
            raise KeyError(f"no coefficient has the term {term!r}; the terms are {known}")
        return Coefficient(self._question, self.terms.index(term))

    def __iter__(self) -> NoReturn:
        raise TypeError("a regression cannot be iterated; write [fit[t] for t in fit.terms]")


class Regression(Tabular, _Coefficients):
    """Raw coefficients. `estimate` gives their table, and ``fit["active=1"]`` one of them."""

    __slots__ = ()

    def private(
        self,
        cost: Cost,
        mechanism: Mechanism = "auto",
        temper: bool = True,
        label: str | None = None,
    ) -> PrivateRegression:
        """Release the cells."""
        return PrivateRegression(released(self, cost, mechanism, temper, label))

    def __getitem__(self, term: str) -> Family:
        return Family(family_question(self._coefficient(term)))


class PrivateRegression(PrivateTabular, _Coefficients):
    """Private coefficients. `estimate` gives their table, and ``fit["active=1"]`` one of them."""

    __slots__ = ()

    def __getitem__(self, term: str) -> PrivateFamily:
        return PrivateFamily(family_question(self._coefficient(term)))


@node
class LinearModel(Quantities):
    cells: Margin
    effects: tuple[tuple[int, ...], ...]
    """For each term of the model, the positions of its columns."""

    def __attrs_post_init__(self) -> None:
        by = self.cells.by
        if len(set(map(frozenset, self.effects))) < len(self.effects):
            raise ValueError("one term is listed twice; list each once")
        cells = math.prod(len(by[axis]) for axis in self._used.axes)
        count = 1 + sum(math.prod(len(by[axis]) - 1 for axis in each) for each in self.effects)
        if count > MOST_COEFFICIENTS or count * cells > LARGEST_DESIGN:
            raise ValueError(
                f"{count:,} coefficients on {cells:,} cells are too many: the limits are "
                f"{MOST_COEFFICIENTS} coefficients, and {LARGEST_DESIGN:,} for their product"
            )

    @functools.cached_property
    def _used(self) -> Margin:
        axes = tuple(dict.fromkeys(itertools.chain(*self.effects)))
        return Margin(self.cells.source, axes, self.cells.category)

    @functools.cached_property
    def _places(self) -> list[Place]:
        """Where each column of the design is 1. The intercept's is everywhere."""
        levels = [[(a, i) for i in range(1, len(each))] for a, each in enumerate(self.cells.by)]
        effects = (), *self.effects
        return [
            place for each in effects for place in itertools.product(*(levels[a] for a in each))
        ]

    @functools.cached_property
    def _design(self) -> Floats:
        axes = self._used.axes
        grid = np.indices([len(self.cells.by[axis]) for axis in axes]).reshape(len(axes), -1)
        design = np.ones((grid.shape[1], len(self._places)))
        for column, place in enumerate(self._places):
            for axis, level in place:
                design[:, column] *= grid[axes.index(axis)] == level
        return design

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.cells.sources

    @property
    def given(self) -> list[str]:
        return [":".join(self.cells.by[axis].name for axis in each) for each in self.effects]

    @property
    def model(self) -> str:
        """In prose."""
        mean = self._used.outcome()
        outcome = attrs.evolve(mean, what=mean.what.removeprefix("the mean of "))
        return f"the least-squares fit of {outcome} on {classification.in_a_list(self.given)}"

    @property
    def subject(self) -> str:
        return f"the coefficients in {self.model}"

    @property
    def effect_scale(self) -> EffectScale:
        return "difference"

    @property
    def has_intercept(self) -> bool:
        return True

    @property
    def extra_assumptions(self) -> tuple[str, ...]:
        first = classification.label(self.cells.by, ((axis, 0) for axis in self._used.axes))
        return (
            f"The reference levels are {first}.",
            "The coefficients are those of the best linear fit to the cells' true means, each "
            "weighted by its number of people in this data. If the model is right, that is its "
            "coefficients whatever the numbers; if not, they are about people with this data's mix "
            "of cells. Their intervals allow for the noise in those numbers.",
        )

    @functools.cached_property
    def terms(self) -> list[str]:
        return [
            classification.label(self.cells.by, each, ":") or "intercept" for each in self._places
        ]

    def exact_estimates(
        self, observed: Observed, level: float, rows: range | None = None
    ) -> list[ExactEstimate]:
        rows, column = rows or range(len(self._places)), self.cells.column
        fit = LeastSquares(tally_at(self._used, (), observed), self._design)
        found = fit.coefficients(slice(rows.start, rows.stop), NUISANCE_SHARE * level / 2)
        return [
            each.rescaled(0 if row else column.low, column.high - column.low).exact_estimate(
                level, _UNBOUNDED
            )
            for row, each in zip(rows, found, strict=True)
        ]

    def __repr__(self) -> str:
        return f"regression({self.cells!r}, {self.given!r})"


@node
class Coefficient(Calibrated):
    fit: LinearModel
    index: int

    def __attrs_post_init__(self) -> None:
        _checks.count(self.index, "a coefficient's position", len(self.fit.terms) - 1, least=0)

    @property
    def term(self) -> str:
        return self.fit.terms[self.index]

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.fit.sources

    @property
    def subject(self) -> str:
        what = f"coefficient of {self.term}" if self.index else "intercept"
        return f"the {what} in {self.fit.model}"

    @property
    def effect_scale(self) -> EffectScale | None:
        return self.fit.effect_scale if self.index else None

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.fit.extra_assumptions

    @property
    def quantity(self) -> Hashable:
        return "coefficient", self.fit.cells.identity_at(()), self.fit.effects, self.index

    @property
    def limits(self) -> tuple[float, float]:
        return _UNBOUNDED

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        return self.fit.exact_estimates(observed, level, range(self.index, self.index + 1))[0]

    def __repr__(self) -> str:
        return f"{self.fit!r}[{self.term!r}]"


def _fit_from_study(terms: list[str], of: Any) -> object:
    with errors_at("regression" if isinstance(of, Cells | PrivateCells) else "of"):
        return regression(of, terms)


def _coefficient_from_study(term: str, of: object) -> object:
    if not isinstance(of, Regression | PrivateRegression):
        raise InvalidEntry("must name a regression", "of")
    try:
        return of[term]
    except KeyError as error:
        raise InvalidEntry(error.args[0], "coefficient") from None


_REGRESSION = Form("quantities", _fit_from_study, regression=LIST, of=QUANTITY)
_COEFFICIENT = Form("quantities", _coefficient_from_study, coefficient=TEXT, of=QUANTITY)
register_writer(LinearModel, lambda fit: _REGRESSION(fit.given, of=fit.cells))
register_writer(Coefficient, lambda each: _COEFFICIENT(each.term, of=each.fit))
