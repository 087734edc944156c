"""The tally of a cross-classification: one release, whatever the number of cells."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import column_identity
from evalgebra.algebra.quantity_wording import (
    Description,
    clamp_notes,
    in_a_list,
    name_in_prose,
    parenthetical,
)
from evalgebra.algebra.releases import Blocks, ObservedValue, Source, Statistic, statistic_of
from evalgebra.data.columns import Binary, Bounded, Categorical, Column, ColumnWithBounds
from evalgebra.data.dataset import checked_variable
from evalgebra.data.grouping_columns import Continuous
from evalgebra.data.keys import show_key
from evalgebra.data.requested_sums import (
    ONE,
    BernsteinColumn,
    FractionalCounts,
    LifeTableCounts,
    Moments,
    PerCellRequest,
    Request,
    Tallies,
)
from evalgebra.errors import IllTyped
from evalgebra.estimands.frequencies import Counts
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import GroupingColumns
from evalgebra.estimands.mean import bernstein_sums
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.pseudo_sample import (
    PseudoSample,
    quadrature_for_covariate,
    quadrature_for_polynomials,
    sample_size_factor_of_degree,
)

MOST_SUMS = 1_000_000
MOST_SUMS_OF_A_PERSON = 5_000
_WEIGHT_DEGREE = 2
"""The polynomial degree in the survey weight w: an estimate needs Σw, and its variance Σw²."""


class ByCell(Statistic):
    """A tally with an axis for each column of ``by``, then for any weights, then for the outcome.

    What a unit adds to the sums is at least 0 and totals at most 1, so the sensitivity is 1.
    """

    is_tally = True
    by: GroupingColumns

    if TYPE_CHECKING:  # A subclass may make it a field, which a real property would hide.

        @property
        def column(self) -> Column: ...

    @property
    def cell_request(self) -> Moments | FractionalCounts | LifeTableCounts:
        """The request that is answered in each cell."""
        raise NotImplementedError

    @property
    def weight_column(self) -> ColumnWithBounds | None:
        return None

    @functools.cached_property
    def all_cells_request(self) -> PerCellRequest:
        dataset, covariates = self.column.dataset, []
        for each in self.by:
            if isinstance(bounds := each.levels, Continuous):
                name = checked_variable(dataset, each.column)
                column = Bounded(dataset, name, bounds.low, bounds.high)
                covariates.append(BernsteinColumn(column, bounds.degree))
        if self.weight_column is not None:
            covariates.append(BernsteinColumn(self.weight_column, _WEIGHT_DEGREE))
        discrete = tuple(each for each in self.by if not each.is_continuous)
        return PerCellRequest(self.cell_request, discrete, tuple(covariates))

    @property
    def shape(self) -> tuple[int, ...]:
        weights = [] if self.weight_column is None else [_WEIGHT_DEGREE + 1]
        return *map(len, self.by), *weights, self.all_cells_request.outcome_sum_count

    def __attrs_post_init__(self) -> None:
        if (sums := math.prod(self.shape)) > MOST_SUMS:
            raise ValueError(
                f"use fewer columns or fewer categories: this release would hold {sums:,} sums, "
                f"which are more than {MOST_SUMS:,} counts"
            )
        sums_per_person = math.prod(each.degree + 1 for each in self.all_cells_request.covariates)
        if 3 * sums_per_person > MOST_SUMS_OF_A_PERSON:
            raise ValueError(
                f"use fewer continuous columns, lower degrees, or Ranges: these would spread each "
                f"person over {sums_per_person:,} sums for each outcome, and the limit is "
                f"{MOST_SUMS_OF_A_PERSON // 3:,}. Two or three such columns are the practical limit"
            )

    @property
    def requests(self) -> tuple[Request, ...]:
        return (self.all_cells_request,)

    @functools.cached_property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * math.prod(self.shape)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        # The answer has the discrete columns first, then the outcome, and then the covariates.
        discrete = [axis for axis, each in enumerate(self.by) if not each.is_continuous]
        *others, outcome = (axis for axis in range(len(self.shape)) if axis not in discrete)
        order = [*discrete, outcome, *others]
        answer = tallies[self.all_cells_request].reshape([self.shape[axis] for axis in order])
        return floats(answer.transpose(np.argsort(order)).ravel() / ONE)

    def pseudo_sample(self, noisy: ObservedValue) -> PseudoSample:
        sums, quadratures = noisy.values.reshape(self.shape), {}
        for axis, each in enumerate(self.by):
            if each.is_continuous:
                margin = sums.swapaxes(0, axis).reshape(len(each), -1)
                noise_sd = math.sqrt(noisy.noise.variance * margin.shape[1])
                quadratures[axis] = quadrature_for_covariate(margin.sum(axis=1), noise_sd)
        if self.weight_column is not None:
            quadratures[len(self.by)] = quadrature_for_polynomials(_WEIGHT_DEGREE)
        if not self.proportion_indices:
            quadratures[sums.ndim - 1] = quadrature_for_polynomials(sums.shape[-1] - 1)
        return PseudoSample(sums, noisy.noise, quadratures)

    @property
    def break_even_size_per_variance(self) -> float:
        sum_count = self.all_cells_request.outcome_sum_count
        degrees = [each.degree for each in self.all_cells_request.covariates]
        of_outcome = (
            sum_count if self.proportion_indices else sample_size_factor_of_degree(sum_count - 1)
        )
        return (
            self.all_cells_request.cell_count
            * of_outcome
            * math.prod(map(sample_size_factor_of_degree, degrees))
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        sentences = []
        if self.all_cells_request.by:
            names = in_a_list(each.name for each in self.all_cells_request.by)
            sentences.append(f"Only those with a listed key or range of {names} are counted.")
        if self.all_cells_request.covariates:
            columns = [each.column for each in self.all_cells_request.covariates]
            names = in_a_list(map(name_in_prose, columns))
            clamped = parenthetical(clamp_notes(*columns))
            sentences.append(f"Only those with a value of {names} are counted{clamped}.")
        if self.weight_column is not None:
            sentences.append(
                "A weight is one person's own value. The interval knows nothing of a survey's "
                "strata or clusters."
            )
        return *sentences, *filter(None, [self.all_cells_request.exclusion_note])

    # A tally of counts gives several proportions. Below, ``category`` is the index of one of them.

    @property
    def proportion_indices(self) -> range:
        """Empty if the tally gives a mean."""
        return range(0)

    def numerator_positions(self, category: int) -> slice:
        """The positions, along the outcome axis, of the counts in a proportion's numerator."""
        raise NotImplementedError

    def averaged_column(self, category: int | None) -> ColumnWithBounds:
        raise NotImplementedError

    def describe(self, category: int | None) -> Description:
        raise NotImplementedError

    def format_proportion_call(self, category: int) -> str:
        raise NotImplementedError

    def proportion_rounding_error(self) -> float:
        """The most that fixed-point rounding can change one unit's contribution."""
        return 0.0

    @property
    def outcome_definition(self) -> Hashable:
        return column_identity(self.column)


@node
class CellSums(ByCell):
    column: ColumnWithBounds
    by: GroupingColumns
    weights: ColumnWithBounds | None = None

    def __attrs_post_init__(self) -> None:
        if self.weights is not None and self.weights.dataset != self.column.dataset:
            raise ValueError("take the weights and the values from the same slice")
        super().__attrs_post_init__()

    @property
    def cell_request(self) -> Moments:
        return Moments(self.column)

    @property
    def weight_column(self) -> ColumnWithBounds | None:
        return self.weights

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        if self.all_cells_request.covariates:
            return super().compute(tallies, blocks)
        return bernstein_sums(
            tallies[self.all_cells_request].reshape(-1, 3), self.all_cells_request.outcome_sum_count
        ).ravel()

    def averaged_column(self, category: int | None) -> ColumnWithBounds:
        return self.column

    def describe(self, category: int | None) -> Description:
        if self.weights is None:
            return Description.mean_of(self.column)
        notes = f"weighted by {name_in_prose(self.weights)}", *clamp_notes(self.weights)
        return Description.mean_of(self.column, *notes).qualified("weighted")

    def __repr__(self) -> str:
        weights = "" if self.weights is None else f", weights={self.weights!r}"
        return f"mean({self.column!r}{weights}){cell_selection.format_by(self.by)}"


@node
class CellCounts(ByCell, Counts):
    column: Categorical
    by: GroupingColumns

    def __attrs_post_init__(self) -> None:
        if any(each.is_continuous for each in self.by):
            raise ValueError(
                "take the mean of one category, as in mean(dataset.binary(name, true=key))"
                ".by(...), since frequencies cannot have a Continuous column"
            )
        super().__attrs_post_init__()

    @property
    def cell_request(self) -> FractionalCounts:
        return FractionalCounts(self.column)

    @property
    def proportion_indices(self) -> range:
        return range(len(self.column.categories))

    def numerator_positions(self, category: int) -> slice:
        return slice(category, category + 1)

    def averaged_column(self, category: int | None) -> Binary:
        if category is None:
            raise IllTyped(
                f"choose a category with .share(key); {_checks.described(self)} holds no one mean"
            )
        return Binary(self.column.dataset, self.column.name, self.column.categories[category])

    def describe(self, category: int | None) -> Description:
        listed = "only the listed categories are counted"
        if category is not None:
            return Description.mean_of(self.averaged_column(category), listed)
        name = name_in_prose(self.column)
        return Description.of(f"share of each category of {name}", self.column, listed)

    def format_proportion_call(self, category: int) -> str:
        return f".share({show_key(self.column.categories[category])})"

    def proportion_rounding_error(self) -> float:
        # A person's fraction in each category is rounded down, and the last gets the remainder.
        return 0.0 if self.column.dataset.unit is None else (len(self.proportion_indices) - 1) / ONE

    def __repr__(self) -> str:
        return super().__repr__() + cell_selection.format_by(self.by)


def cell_tally_of(source: Source) -> ByCell:
    if not isinstance(statistic := statistic_of(source), ByCell):
        raise TypeError(f"{statistic!r} has no cells")
    return statistic
