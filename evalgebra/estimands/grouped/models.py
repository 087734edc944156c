"""Regression models on cells, with their coefficients, adjusted means and joint tests.

An *axis* is a column's position in ``by``. An `Effect` is a model term, as its columns' axes.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.nodes import node
from evalgebra.algebra.quantity_wording import Caption, Description, clamp_note, in_a_list
from evalgebra.algebra.question_nodes import EffectScale
from evalgebra.algebra.releases import Observed
from evalgebra.data.columns import Binary
from evalgebra.data.grouping_columns import Continuous
from evalgebra.data.keys import Key, key_text, show_key
from evalgebra.data.slice_wording import Selection, describe_slice
from evalgebra.estimands.base import Estimand, NullHypothesis, PseudoSamples, Quantities
from evalgebra.estimands.calibrated_e_values import PToECalibrated
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.design import Effect, ModelTerms
from evalgebra.estimands.grouped.marginal_tables import Margin
from evalgebra.stats.arrays import floats
from evalgebra.stats.concentration.linear_statistic_bounds import NUISANCE_SHARE
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.large_sample.delta_method import (
    Approximation,
    Caution,
    Expansion,
    Inference,
    JointTest,
    exponential,
    exponentiated,
    wald_test,
)
from evalgebra.stats.large_sample.fitting import FitFailed
from evalgebra.stats.large_sample.glm import GeneralisedLinearFit, LinkName
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample
from evalgebra.stats.large_sample.survival import CoxFit
from evalgebra.stats.models.least_squares import LeastSquares

_UNBOUNDED = -math.inf, math.inf

Fitted: TypeAlias = GeneralisedLinearFit | CoxFit


class RegressionModel(Quantities):
    """The coefficients of a model. A subclass says how it is fitted and what it is called."""

    has_intercept = True
    effects: tuple[Effect, ...]
    exponentiated: bool

    if TYPE_CHECKING:  # A subclass may make it a field, which a real property would hide.

        @property
        def cells(self) -> Margin: ...

    def __attrs_post_init__(self) -> None:
        for effect in self.effects:
            cell_selection.check_axes(self.cells.by, range(len(self.cells.by)), set(effect))
        _ = self.model_terms  # Building the terms validates them.

    @functools.cached_property
    def model_terms(self) -> ModelTerms:
        intercept = [()] if self.has_intercept else []
        return ModelTerms(self.cells.by, (*intercept, *self.effects))

    @property
    def ratio_name(self) -> str:
        """What exp of a coefficient is called."""
        raise NotImplementedError

    @property
    def model(self) -> str:
        """The kind of model, such as "logistic regression"."""
        raise NotImplementedError

    @property
    def outcome(self) -> Description:
        """What is modelled, in words."""
        return self.cells.describe()

    def fit(self, sample: PseudoSample) -> Fitted:
        raise NotImplementedError

    def format_call(self) -> str:
        raise NotImplementedError

    @property
    def terms(self) -> list[str]:
        return self.model_terms.labels

    @property
    def description(self) -> Description:
        reference = self.model_terms.reference
        notes = [f"the reference is {reference}"] if reference else []
        if self.exponentiated:
            return self.described(f"{self.ratio_name}s of {self.outcome.outcome_name}", *notes)
        return self.described(f"coefficients in {self.name_with_outcome}", *notes)

    @property
    def name_with_outcome(self) -> str:
        return f"the {self.model} of {self.outcome.outcome_name}"

    @property
    def name_with_terms(self) -> str:
        return f"{self.model} on {in_a_list(self.model_terms.as_written)}"

    @property
    def effect_scale(self) -> EffectScale:
        return "ratio" if self.exponentiated else "difference"

    @property
    def _reference_sentence(self) -> tuple[str, ...]:
        reference = self.model_terms.reference
        return (f"The reference is {reference}.",) if reference else ()

    @property
    def large_sample_assumptions(self) -> tuple[str, ...]:
        return (
            *self._reference_sentence,
            "Standard errors are robust, so if the model is wrong, the intervals are for its best "
            "fit to the population. A level with too few people or events is left out of the fit, "
            "and its coefficients are unbounded.",
            *super().large_sample_assumptions,
        )

    @property
    def clamp_notes(self) -> list[str]:
        columns = (self.cells.by[axis] for axis in self.model_terms.axes)
        return [
            clamp_note(each.name, each.levels.low, each.levels.high)
            for each in columns
            if isinstance(each.levels, Continuous)
        ]

    def described(self, what: str, *notes: str) -> Description:
        """Describe something that is estimated from the model, with notes on the model's terms."""
        all_notes = self.name_with_terms, *notes, *self.clamp_notes, *self.outcome.notes
        return attrs.evolve(self.outcome.renamed(what), notes=all_notes)

    def fitted(self, samples: PseudoSamples) -> Fitted | Caution:
        """The fit, or the reason why there is none."""

        def attempt() -> Fitted | Caution:
            try:
                return self.fit(samples[self.cells.source])
            except FitFailed as failure:
                return failure.caution

        return samples.cached(self, attempt)

    def coefficient(self, samples: PseudoSamples, index: int) -> Expansion:
        """One coefficient on the linear predictor's scale, even if the model is exponentiated."""
        if isinstance(fit := self.fitted(samples), Caution):
            sample = samples[self.cells.source]
            return Expansion.unbounded(fit, sample.total(sample.ones))
        return fit.contrast(floats(np.arange(len(self.terms)) == index))

    def approximations(self, samples: PseudoSamples, level: float) -> Iterable[Approximation]:
        return (Coefficient(self, i).approximation(samples, level) for i in range(len(self.terms)))

    def __repr__(self) -> str:
        return self.format_call() + (".exp()" if self.exponentiated else "")


class _Names(NamedTuple):
    function: str
    model: str
    ratio: str


_NAMES: dict[LinkName, _Names] = {
    "identity": _Names("regression", "least-squares fit", "exponentiated coefficient"),
    "logit": _Names("logistic", "logistic regression", "odds ratio"),
    "log": _Names("poisson", "Poisson regression", "rate ratio"),
}


@node
class LinearModel(RegressionModel):
    """A generalised linear model. Least squares on categories has an exact method too."""

    cells: Margin
    effects: tuple[Effect, ...]
    link: LinkName = "identity"
    exponentiated: bool = False

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        column = self.cells.column
        if self.link == "logit" and not 0 <= column.low < column.high <= 1:
            raise ValueError(
                f"use regression() or poisson() for {column!r}, or make it binary; "
                "logistic() needs an outcome from 0 to 1"
            )
        if self.link == "log" and column.low < 0:
            raise ValueError(
                f"raise the lower bound of {column!r} to 0, or use regression(); "
                "poisson() needs an outcome that cannot be negative"
            )

    @property
    def why_approximate(self) -> str | None:
        if self.link != "identity":
            return f"{self.model} has no exact method"
        if self.exponentiated:
            return "exponentiated coefficients have no exact method"
        if any(self.cells.by[axis].is_continuous for axis in self.model_terms.axes):
            return "a regression on a continuous column has no exact method"
        return self.cells.why_approximate

    @property
    def ratio_name(self) -> str:
        is_risk = self.link == "log" and isinstance(self.cells.column, Binary)
        return "risk ratio" if is_risk else _NAMES[self.link].ratio

    @property
    def model(self) -> str:
        return _NAMES[self.link].model

    def fit(self, sample: PseudoSample) -> GeneralisedLinearFit:
        design = self.model_terms.design(sample)
        return GeneralisedLinearFit(self.cells.outcomes_in(sample), design, self.link)

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self.why_approximate:
            return self.large_sample_assumptions
        return (
            *self._reference_sentence,
            "The coefficients are those of the best linear fit to the cells' true means, each "
            "weighted by its number of people in this data. If the model is right, that is its "
            "coefficients whatever the numbers; if not, they are about people with this data's mix "
            "of cells. Their intervals allow for the noise in those numbers.",
        )

    def exact_estimates(
        self, observed: Observed, level: float, rows: range | None = None
    ) -> list[ExactEstimate]:
        rows = rows or range(len(self.terms))
        column, axes = self.cells.column, self.model_terms.axes
        shape = [len(self.cells.by[axis]) for axis in axes]
        levels = floats(np.indices(shape)).reshape(len(axes), -1)
        by_axis = dict(zip(axes, levels, strict=True))
        design = self.model_terms.matrix(by_axis, np.ones(levels.shape[1]))
        cells = attrs.evolve(self.cells, axes=axes).tally_at((), observed)
        fit = LeastSquares(cells, design)
        coefficients = fit.coefficients(slice(rows.start, rows.stop), NUISANCE_SHARE * level / 2)
        span = column.high - column.low
        return [
            each.rescaled(0 if row else column.low, span).exact_estimate(level, _UNBOUNDED)
            for row, each in zip(rows, coefficients, strict=True)
        ]

    def format_call(self) -> str:
        return f"{_NAMES[self.link].function}({self.cells!r}, {self.model_terms.as_written!r})"


@node
class Coefficient(PToECalibrated):
    """One coefficient of the model ``fit``."""

    describes_one_group = False
    fit: RegressionModel
    index: int

    def __attrs_post_init__(self) -> None:
        _checks.count(self.index, "a coefficient's position", len(self.fit.terms) - 1, least=0)

    @property
    def term(self) -> str:
        return self.fit.terms[self.index]

    @property
    def _is_intercept(self) -> bool:
        return self.fit.has_intercept and self.index == 0

    @property
    def description(self) -> Description:
        fit = self.fit
        if self._is_intercept:
            prefix = "exponentiated " if fit.exponentiated else ""
            return fit.described(f"{prefix}intercept in {fit.name_with_outcome}")
        term = self.term + fit.model_terms.reference_condition(
            fit.model_terms.effect_of(self.index)
        )
        if not fit.exponentiated:
            return fit.described(f"coefficient of {term} in {fit.name_with_outcome}")
        ratio = f"{fit.ratio_name} of {fit.outcome.outcome_name}"
        if (contrast := fit.model_terms.contrast(self.index)) is None:
            return fit.described(f"{ratio} for the term {term}")
        column, level = contrast
        name = cell_selection.column_label(column)
        if column.is_continuous:
            described = fit.described(f"{ratio} per unit of {name}")
        else:
            levels = column.labels[level], column.labels[0]
            described = attrs.evolve(fit.described(ratio), by=name, levels=levels)
        return described.qualified("adjusted") if len(fit.effects) > 1 else described

    @property
    def effect_scale(self) -> EffectScale | None:
        return None if self._is_intercept else self.fit.effect_scale

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.fit.assumptions

    @property
    def quantity_identity(self) -> Hashable:
        return "coefficient", self.fit.cells.quantity_identity_at(()), self.fit.effects, self.index

    @property
    def limits(self) -> tuple[float, float]:
        return (0.0, math.inf) if self.fit.exponentiated else _UNBOUNDED

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        assert isinstance(self.fit, LinearModel)
        return self.fit.exact_estimates(observed, level, range(self.index, self.index + 1))[0]

    def expansion(self, samples: PseudoSamples) -> Expansion:
        coefficient = self.fit.coefficient(samples, self.index)
        return exponential(coefficient) if self.fit.exponentiated else coefficient

    def approximation(self, samples: PseudoSamples, level: float) -> Approximation:
        inference = Inference(self.fit.coefficient(samples, self.index))
        answer = inference.approximation(level, None if self._is_intercept else 0.0)
        return exponentiated(answer) if self.fit.exponentiated else answer

    def __repr__(self) -> str:
        return f"{self.fit!r}[{self.term!r}]"


@node
class ModelMean(Estimand):
    """The mean prediction if everyone's columns took the values in ``settings``."""

    why_approximate = "a model's adjusted mean has no exact method"
    fit: LinearModel
    settings: tuple[tuple[int, float], ...]
    """Pairs of an axis and either a level's index or a continuous value."""

    def __attrs_post_init__(self) -> None:
        for axis, value in self.settings:
            column = self.fit.cells.by[axis]
            if axis not in self.fit.model_terms.axes:
                raise ValueError(f"add {column.name} to the model's terms, or leave it out here")
            bounds = column.levels
            if isinstance(bounds, Continuous) and not bounds.low <= value <= bounds.high:
                raise ValueError(f"give {column.name} a value within {bounds!r}, not {value:g}")

    @property
    def keys(self) -> dict[str, Key]:
        """The settings as the caller wrote them."""
        settings = ((self.fit.cells.by[axis], value) for axis, value in self.settings)
        return {
            each.name: value if each.is_continuous else cell_selection.key_of(each, int(value))
            for each, value in settings
        }

    @property
    def description(self) -> Description:
        model = f"predicted for everyone by the {self.fit.name_with_terms}"
        keys = tuple(Selection(name, key_text(key)) for name, key in self.keys.items())
        # Name the slice, so that a comparison of two slices does not merge their notes.
        population = f"averaged over {describe_slice(self.fit.cells.column.dataset)}"
        notes = f"{model}, and {population}", *self.fit.clamp_notes
        return attrs.evolve(self.fit.outcome, keys=keys).qualified("adjusted", *notes)

    @property
    def limits(self) -> tuple[float, float]:
        return self.fit.cells.column.low, self.fit.cells.column.high

    @property
    def is_proportion(self) -> bool:
        return isinstance(self.fit.cells.column, Binary)

    def expansion(self, samples: PseudoSamples) -> Expansion:
        sample = samples[self.fit.cells.source]
        if isinstance(fit := self.fit.fitted(samples), Caution):
            return Expansion.unbounded(fit, sample.total(sample.ones))
        assert isinstance(fit, GeneralisedLinearFit)
        design = self.fit.model_terms.design(sample, dict(self.settings))
        return fit.average_prediction(design.matrix)

    def __repr__(self) -> str:
        keys = cell_selection.format_keywords([(n, show_key(k)) for n, k in self.keys.items()])
        return f"{self.fit!r}.adjusted({keys})"


@node
class TermTest(NullHypothesis):
    """The null that all the coefficients of one term are 0."""

    name = "Wald test"
    fit: RegressionModel
    effect: Effect

    def __attrs_post_init__(self) -> None:
        if not self.effect or not self.fit.model_terms.coefficients_of(self.effect):
            terms = in_a_list(map(repr, self.fit.model_terms.as_written), "or")
            raise ValueError(f"test a term of the model that has a coefficient: {terms}")

    @property
    def term(self) -> str:
        return self.fit.model_terms.format_effect(self.effect)

    @property
    def caption(self) -> Caption:
        term = self.fit.described(f"term {self.term} in {self.fit.name_with_outcome}")
        return term.stating("has no effect" + self.fit.model_terms.reference_condition(self.effect))

    def test(self, samples: PseudoSamples) -> JointTest:
        indices = self.fit.model_terms.coefficients_of(self.effect)
        return wald_test([self.fit.coefficient(samples, index) for index in indices])

    def __repr__(self) -> str:
        return f"{self.fit!r}.test({self.term!r})"
