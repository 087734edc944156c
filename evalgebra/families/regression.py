"""Linear, logistic, Poisson and Cox regression, each fitted to the cells of one release."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Generic, NoReturn, TypeVar, cast, overload

import attrs

from evalgebra import _checks
from evalgebra._text import abridged
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.study_file_schema import (
    BOOLEAN,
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
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.design import parse_term, parse_terms
from evalgebra.estimands.grouped.marginal_tables import Margin
from evalgebra.estimands.grouped.models import Coefficient, LinearModel, ModelMean, TermTest
from evalgebra.estimands.grouped.survival import ProportionalHazards
from evalgebra.families.cells import ADJUSTED, Keys, Level, margin_of
from evalgebra.families.family import (
    Family,
    P,
    Private,
    PrivateFamily,
    PrivateTabular,
    Raw,
    Tabular,
    family_question,
)
from evalgebra.families.large_sample import (
    LargeSampleQuantity,
    LargeSampleTable,
    LargeSampleTest,
    wrap_estimand,
)
from evalgebra.families.mean import Cells, PrivateCells
from evalgebra.families.survival import GroupedSurvival, Survival
from evalgebra.stats.large_sample.glm import LinkName

Coefficient_co = TypeVar("Coefficient_co", covariant=True)
"""The class of one coefficient of a model."""


@overload
def regression(cells: PrivateCells, terms: Iterable[str | Formula]) -> PrivateRegression: ...
@overload
def regression(cells: Cells, terms: Iterable[str | Formula]) -> Regression: ...
def regression(
    cells: Cells | PrivateCells, terms: Iterable[str | Formula]
) -> Regression | PrivateRegression:
    """Least-squares regression of the cells' outcome on their columns, at no further cost.

    The coefficients are those of the best linear fit, so the model need not be right.
    `approximate` gives large-sample intervals with robust standard errors. If every term is
    categorical and there are no weights, `estimate` gives exact ones, which need many more people.

    Parameters
    ----------
    cells : Cells or PrivateCells
        The outcome's mean by some columns, from ``mean(column).by(...)``.
    terms : list of str
        Columns of the cells. ``"age^2"`` is the square of a `Continuous` column, and ``"a:b"`` an
        interaction. A categorical column's first key is its reference.

    Returns
    -------
    Regression or PrivateRegression

    Raises
    ------
    ValueError
        If a term names no column of the cells, or there are more than 200 coefficients.

    Examples
    --------
    >>> import evalgebra as ev
    >>> ill = ev.mean(ev.Dataset("survey").binary("ill"))
    >>> cells = ill.by(sex=["f", "m"], age=ev.Continuous(18, 90)).private(ev.PureDP(1))
    >>> ev.regression(cells, ["sex", "age", "age^2", "sex:age"]).terms
    ('intercept', 'sex=m', 'age', 'age^2', 'sex=m:age')
    """
    model = _linear_model(cells, terms, "identity", "regression")
    return Regression(model) if isinstance(cells, Cells) else PrivateRegression(model)


@overload
def logistic(cells: PrivateCells, terms: Iterable[str | Formula]) -> Model[Private]: ...
@overload
def logistic(cells: Cells, terms: Iterable[str | Formula]) -> Model[Raw]: ...
def logistic(cells: Cells | PrivateCells, terms: Iterable[str | Formula]) -> Model[Any]:
    """Logistic regression of the cells' outcome on their columns, at no further cost.

    Parameters
    ----------
    cells : Cells or PrivateCells
        The outcome's mean by some columns, from ``mean(column).by(...)``. The outcome is binary.
    terms : list of str
        Columns of the cells. ``"age^2"`` is the square of a `Continuous` column, and ``"a:b"`` an
        interaction. A categorical column's first key is its reference.

    Returns
    -------
    Model
        Pass it to `approximate` for a table of coefficients with robust standard errors.

    Raises
    ------
    ValueError
        If a term names no column of the cells, or there are more than 200 coefficients.

    Examples
    --------
    >>> import evalgebra as ev
    >>> ill = ev.mean(ev.Dataset("survey").binary("ill"))
    >>> cells = ill.by(active=[0, 1], age=ev.Continuous(18, 90)).private(ev.PureDP(1))
    >>> odds_ratios = ev.approximate(ev.logistic(cells, ["active", "age"]).exp())
    >>> odds_ratios.cost.epsilon(0)
    1.0
    """
    return Model(_linear_model(cells, terms, "logit", "logistic"))


@overload
def poisson(cells: PrivateCells, terms: Iterable[str | Formula]) -> Model[Private]: ...
@overload
def poisson(cells: Cells, terms: Iterable[str | Formula]) -> Model[Raw]: ...
def poisson(cells: Cells | PrivateCells, terms: Iterable[str | Formula]) -> Model[Any]:
    """Regression with a log link, at no further cost.

    The exponentiated coefficients are rate ratios for a count, and risk ratios for a binary
    outcome. The standard errors are robust, so the outcome need not be Poisson.

    Parameters
    ----------
    cells : Cells or PrivateCells
        The outcome's mean by some columns, from ``mean(column).by(...)``.
        The outcome cannot be negative.
    terms : list of str
        Columns of the cells. ``"age^2"`` is the square of a `Continuous` column, and ``"a:b"`` an
        interaction. A categorical column's first key is its reference.

    Returns
    -------
    Model
        Pass it to `approximate` for a table of coefficients with robust standard errors.

    Raises
    ------
    ValueError
        If a term names no column of the cells, or there are more than 200 coefficients.

    Examples
    --------
    >>> import evalgebra as ev
    >>> visits = ev.mean(ev.Dataset("survey").bounded("visits", 0, 20))
    >>> cells = visits.by(insured=[0, 1], sex=["f", "m"]).private(ev.PureDP(1))
    >>> ev.poisson(cells, ["insured", "sex"]).exp().terms
    ('intercept', 'insured=1', 'sex=m')
    """
    return Model(_linear_model(cells, terms, "log", "poisson"))


def cox(life: Survival[P] | GroupedSurvival[P], terms: Iterable[str | Formula]) -> CoxModel[P]:
    """The Cox proportional hazards model on a life table's columns, at no further cost.

    Parameters
    ----------
    life : Survival or GroupedSurvival
        From ``survival(...).by(...)``. For a subgroup, pass ``life.cell(...)``.
    terms : list of str
        Columns of the life table. ``"age^2"`` is the square of a `Continuous` column, and ``"a:b"``
        an interaction. A categorical column's first key is its reference.

    Returns
    -------
    CoxModel
        Its coefficients are log hazard ratios, with robust standard errors.

    Raises
    ------
    ValueError
        If a term names no column of the life table.

    Examples
    --------
    >>> import evalgebra as ev
    >>> trial = ev.Dataset("trial")
    >>> life = ev.survival(trial.numeric("years"), trial.binary("died"), edges=range(6))
    >>> life = life.by(arm=["old", "new"], sex=["f", "m"]).private(ev.PureDP(1))
    >>> ev.cox(life, ["arm", "sex", "arm:sex"]).exp().terms
    ('arm=new', 'sex=m', 'arm=new:sex=m')
    """
    if not isinstance(life, Survival | GroupedSurvival):
        raise IllTyped(
            "write cox(survival(time, event, edges).by(...), terms); cox() needs a life table, "
            f"not {_checks.described(life)}"
        )
    curves = life._curves
    effects = parse_terms(curves.table.by, curves.free_axes, terms)
    return CoxModel(ProportionalHazards(curves, effects))


def _linear_model(cells: object, terms: object, link: LinkName, function: str) -> LinearModel:
    if not isinstance(cells, Cells | PrivateCells):
        raise IllTyped(
            "write mean(column).by(...).private(cost), or for frequencies cells.share(category); "
            f"{function}() needs the cells of a mean, not {_checks.described(cells)}"
        )
    margin = margin_of(cells)
    effects = parse_terms(margin.by, margin.axes, terms)
    return LinearModel(Margin.whole(margin.source, margin.category), effects, link)


class _ModelMethods(Generic[P, Coefficient_co]):
    _question: Any

    @property
    def terms(self) -> tuple[str, ...]:
        """The name of each coefficient, such as ``"sex=m"`` or ``"age^2"``."""
        return tuple(self._question.terms)

    def test(self, term: str | Formula) -> LargeSampleTest[P]:
        """The Wald test that all the coefficients of one term are 0.

        Parameters
        ----------
        term : str
            A term as it was given to the model, such as ``"region"`` or ``"arm:sex"``.

        Returns
        -------
        LargeSampleTest
            Pass it to `approximate` for the p-value.
        """
        by = self._question.cells.by
        effect = parse_term(by, range(len(by)), term)
        return LargeSampleTest(TermTest(attrs.evolve(self._question, exponentiated=False), effect))

    def __getitem__(self, term: str) -> Coefficient_co:
        if term not in self.terms:
            known = ", ".join(abridged(map(repr, self.terms), 10))
            raise KeyError(f"no coefficient has the term {term!r}; the terms are {known}")
        coefficient = Coefficient(self._question, self.terms.index(term))
        return cast(Coefficient_co, wrap_estimand(coefficient))

    def _exponentiated(self) -> Any:
        if self._question.exponentiated:
            raise ValueError("call .exp() once; these coefficients are already exponentiated")
        return attrs.evolve(self._question, exponentiated=True)

    def __iter__(self) -> NoReturn:
        raise TypeError("a regression cannot be iterated; write [fit[t] for t in fit.terms]")


class _MeanModelMethods(_ModelMethods[P, Coefficient_co]):
    def exp(self) -> Model[P]:
        """The same fit with each coefficient exponentiated, as odds, risk or rate ratios.

        Returns
        -------
        Model
        """
        return Model(self._exponentiated())

    def adjusted(self, mapping: Keys | None = None, /, **keys: Level) -> LargeSampleQuantity[P]:
        """The model's mean if everyone had these keys, averaged over the population.

        This is also called a predictive margin, or a standardised mean. Compare two of them with
        `difference`, `ratio` or `odds_ratio`.

        Parameters
        ----------
        mapping : mapping, optional
            The keys, for columns whose names cannot be keywords.
        **keys
            A key for each of some categorical columns of the model, or a number for a continuous
            one.

        Returns
        -------
        LargeSampleQuantity

        Raises
        ------
        ValueError
            If a column is not in the model, or a number is outside its column's bounds.
        """
        model: LinearModel = attrs.evolve(self._question, exponentiated=False)
        by, pairs = model.cells.by, cell_selection.argument_pairs(mapping, keys, "adjusted")
        if not pairs:
            raise ValueError("give adjusted() the key of a column, as in .adjusted(active=1)")
        axes = cell_selection.parse_columns(by, range(len(by)), (column for column, _ in pairs))
        fixed_values: list[tuple[int, float]] = []
        for axis, (_, key) in zip(axes, pairs, strict=True):
            if by[axis].is_continuous:
                fixed_values.append((axis, _checks.finite(key, by[axis].name)))
            else:
                fixed_values.append((axis, by[axis].position(key)))
        return LargeSampleQuantity(family_question(ModelMean(model, tuple(sorted(fixed_values)))))


class Model(LargeSampleTable[P], _MeanModelMethods[P, LargeSampleQuantity[P]]):
    """The coefficients of a model that has only large-sample intervals.

    `approximate` gives their table, and ``fit["age"]`` is one of them, in the column's own units.
    """

    def _as_private(self: Model[Raw], question: Question[Any]) -> Model[Private]:
        return Model(question)


class CoxModel(LargeSampleTable[P], _ModelMethods[P, LargeSampleQuantity[P]]):
    """Log hazard ratios. `approximate` gives their table, and ``fit["arm=new"]`` is one of them."""

    def _as_private(self: CoxModel[Raw], question: Question[Any]) -> CoxModel[Private]:
        return CoxModel(question)

    def exp(self) -> CoxModel[P]:
        """The same fit as hazard ratios.

        Returns
        -------
        CoxModel
        """
        return CoxModel(self._exponentiated())


class Regression(Tabular, _MeanModelMethods[Raw, Family]):
    """Raw least-squares coefficients, which `regression` builds from raw cells.

    ``fit["active=1"]`` is one of them, and `private` releases the cells that they are fitted to.
    """

    def _as_private(self, question: Question[Any]) -> PrivateRegression:
        return PrivateRegression(question)


class PrivateRegression(PrivateTabular, _MeanModelMethods[Private, PrivateFamily]):
    """Private least-squares coefficients.

    `approximate` or `estimate` gives their table, and ``fit["active=1"]`` is one of them.
    """


# The rest of this file reads and writes models and their coefficients in a study file.
def _model_form(function: Callable[[Any, list[str]], Any]) -> Form:
    """The study-file form that fits a model to the quantity named by ``of``."""

    def build(terms: list[str], of: object, exp: bool = False) -> object:
        with errors_at(function.__name__):
            try:
                fit = function(of, terms)
            except IllTyped as error:
                raise InvalidEntry(str(error), "of") from error
        return fit.exp() if exp else fit

    return Form("quantities", build, **{function.__name__: LIST}, of=QUANTITY, exp=BOOLEAN)


def _coefficient_from_study(term: str, of: object) -> object:
    if not isinstance(of, _ModelMethods):
        raise InvalidEntry("must name a regression", "of")
    try:
        return of[term]
    except KeyError as error:
        raise InvalidEntry(error.args[0], "coefficient") from None


_MODELS = {
    "identity": _model_form(regression),
    "logit": _model_form(logistic),
    "log": _model_form(poisson),
}
_COX = _model_form(cox)
_COEFFICIENT = Form("quantities", _coefficient_from_study, coefficient=TEXT, of=QUANTITY)
register_writer(
    LinearModel,
    lambda fit: _MODELS[fit.link](
        fit.model_terms.as_written, of=fit.cells, exp=fit.exponentiated or None
    ),
)
register_writer(
    ProportionalHazards,
    lambda fit: _COX(fit.model_terms.as_written, of=fit.curves, exp=fit.exponentiated or None),
)
register_writer(Coefficient, lambda each: _COEFFICIENT(each.term, of=each.fit))
register_writer(ModelMean, lambda mean: ADJUSTED(mean.keys, of=mean.fit))
