"""The likelihood ratio of one distribution against another."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple, overload

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import LogE
from evalgebra.algebra.expressions import EValue, raw_leaf
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, H, Hypothesis, Unnamed, column_identity
from evalgebra.algebra.quantity_wording import Description, name_in_prose
from evalgebra.algebra.releases import LARGEST_LAPLACE_SCALE, Blocks, Statistic
from evalgebra.algebra.study_file_schema import (
    COLUMN,
    DISTRIBUTION,
    HYPOTHESIS,
    Form,
    register_writer,
)
from evalgebra.data.columns import Binary, Numeric
from evalgebra.data.requested_sums import ONE, FractionalCounts, Request, Rows, Tallies
from evalgebra.families.distributions import Distribution, FrozenDistribution
from evalgebra.families.user.arguments import unit_means
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Calibration, Law
from evalgebra.stats.arrays import Floats, expit, floats
from evalgebra.stats.betting.clamped_likelihood_ratio import ClampedPayoffs, clamped_payoffs

_EDGE_PROBABILITIES = expit(np.sinh(np.linspace(-3.2, 3.2, 96)))
"""The bins' edges are the quantiles at these probabilities, which reach far into both tails."""


@overload
def likelihood_ratio(
    column: Numeric | Binary, null: FrozenDistribution, alternative: FrozenDistribution
) -> EValue[Unnamed]: ...
@overload
def likelihood_ratio(
    column: Numeric | Binary,
    null: FrozenDistribution,
    alternative: FrozenDistribution,
    *,
    hypothesis: type[H],
) -> EValue[H]: ...
def likelihood_ratio(
    column: Numeric | Binary,
    null: FrozenDistribution,
    alternative: FrozenDistribution,
    *,
    hypothesis: type[Hypothesis] | None = None,
) -> EValue[Any]:
    """The e-value against the null that the values are independent draws from one distribution.

    ``.private(cost)`` clamps each unit's ratio to a range that suits the cost, and keeps its null
    mean at 1. The noise covers the whole range, so the release is private when a row is replaced,
    too.

    Parameters
    ----------
    column : Column
        From ``dataset.numeric(name)`` or ``dataset.binary(name)``.
    null, alternative : frozen scipy.stats distribution
        With all their parameters, such as ``scipy.stats.norm(0, 1)``. Both are discrete or both
        continuous. The alternative affects the power only.
    hypothesis : subclass of Hypothesis, optional
        As in `Family.at_most`.

    Returns
    -------
    EValue

    Raises
    ------
    TypeError
        If the column is bounded, since clamping would change the null.
    ValueError
        If the distributions are the same, or only one is discrete.

    Examples
    --------
    >>> import evalgebra as ev
    >>> from scipy import stats
    >>> coin = ev.Dataset("coin")
    >>> fair, bent = stats.bernoulli(0.5), stats.bernoulli(0.75)
    >>> biased = ev.likelihood_ratio(coin.binary("heads"), null=fair, alternative=bent)
    >>> round(ev.without_privacy(biased, {coin: {"heads": [1, 1, 0]}}).e, 3)
    1.125
    """
    if not isinstance(column, Numeric | Binary):
        raise TypeError(
            "write dataset.numeric(name) or dataset.binary(name); likelihood_ratio() needs "
            f"unclamped values, not {_checks.described(column)}, because clamping would change the "
            "null"
        )
    p0, p1 = Distribution.of(null, "null"), Distribution.of(alternative, "alternative")
    if p0.discrete != p1.discrete:
        raise ValueError(
            f"make the two distributions both discrete or both continuous; {p0!r} and {p1!r} are "
            "not"
        )
    if p0 == p1:
        raise ValueError(f"the null and the alternative are both {p0!r}; they must differ")
    if isinstance(column, Binary) and not (p0.discrete and _is_supported_on_0_and_1(p0)):
        raise ValueError(
            f"write .numeric(name); {_checks.described(column)} is clamped to [0, 1], unlike {p0!r}"
        )
    return raw_leaf(Ratio(column, p0, p1), hypothesis)


def _is_supported_on_0_and_1(distribution: Distribution) -> bool:
    return not distribution.bin_probabilities(floats([-0.5, 1.5]))[[0, 2]].any()


class _BinnedRatio(NamedTuple):
    """The bins, each with its payoff: the factor by which a unit in it multiplies the e-value."""

    edges: tuple[float, ...]
    clamped: ClampedPayoffs


@node
class Ratio(LogE):
    """The log likelihood ratio. Once a cost is set, the ratio is binned and clamped to suit it."""

    column: Numeric | Binary
    null: Distribution
    alternative: Distribution
    cost: Cost | None = None
    law: Law | None = None
    """The distribution of the noise."""

    @property
    def claims(self) -> tuple[Claim, ...]:
        values = Description.of(
            f"distribution of {name_in_prose(self.column)}", self.column, averaged=False
        )
        quantity = "law", column_identity(self.column)
        claim = Claim.that(quantity, (self.column.dataset,), values, f"is {self.null!r}")
        return (claim.with_value(self.null),)

    @property
    def assumptions(self) -> tuple[str, ...]:
        by_person = (
            "Under the null, a row picked at random from a person's rows follows the null "
            "distribution. That fails if how many rows a person has depends on their values."
        )
        return () if self.column.dataset.unit is None else (by_person,)

    def tuned(self, calibration: Calibration) -> Statistic:
        return attrs.evolve(self, cost=calibration.cost, law=calibration.law)

    @property
    def untuned(self) -> Statistic:
        return attrs.evolve(self, cost=None, law=None)

    @property
    def _bins(self) -> _BinnedRatio | None:
        if self.cost is None or self.law is None:
            return None
        return _binned_ratio(self.null, self.alternative, Calibration(self.cost, self.law))

    @property
    def _log_payoffs(self) -> Floats:
        assert self._bins is not None
        payoffs = self._bins.clamped.log_payoffs
        if self.column.dataset.unit is None:
            return payoffs
        # A person's fraction of rows in each bin is rounded down. Subtract the most that this adds.
        return payoffs - 1.001 * len(payoffs) / ONE * float(np.abs(payoffs).max())

    @property
    def requests(self) -> tuple[Request, ...]:
        if self._bins is None:
            return (Rows((self.column,)),)
        return (FractionalCounts(self.column, self._bins.edges),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (math.inf if self._bins is None else ClampedPayoffs(self._log_payoffs, 0).log_range,)

    @property
    def float_operations(self) -> int:
        return super().float_operations + (0 if self._bins is None else len(self._log_payoffs))

    @property
    def growth_rate(self) -> float | None:
        return None if self._bins is None else self._bins.clamped.growth_rate

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        data = tallies[self.requests[0]]
        if self._bins is not None:
            return floats([self._log_payoffs @ (data / ONE)])
        null, alternative = (each.log_density(data[0]) for each in (self.null, self.alternative))
        if np.isneginf(null).any():
            return floats([math.inf])  # the null rules this value out
        with np.errstate(invalid="ignore"):
            log_ratios = np.where(null == alternative, 0.0, alternative - null)
        if np.isneginf(log_ratios).any():
            return floats([-math.inf])  # the alternative rules this value out
        people = None if self.column.dataset.unit is None else data[1]
        return floats([unit_means(log_ratios, people).sum()])

    def __repr__(self) -> str:
        return f"likelihood_ratio({self.column!r}, {self.null!r}, {self.alternative!r})"


@functools.lru_cache(maxsize=256)
def _binned_ratio(
    null: Distribution, alternative: Distribution, calibration: Calibration
) -> _BinnedRatio:
    """Bin at quantiles of both distributions. A bin's payoff is its clamped likelihood ratio."""
    points = np.concatenate(
        [null.quantiles(_EDGE_PROBABILITIES), alternative.quantiles(_EDGE_PROBABILITIES)]
    )
    points = points[np.isfinite(points)]
    edges = floats(np.unique([points - 0.5, points + 0.5] if null.discrete else points))
    # A value that is rounded to a float can cross an edge. An edge where that is common is dropped,
    # and at the others the null's mass is counted on both sides.
    edge_mass = np.zeros(len(edges)) if null.discrete else null.mass_around(edges)
    edges, edge_mass = edges[edge_mass < 1e-8], edge_mass[edge_mass < 1e-8]
    masses = null.bin_probabilities(edges), alternative.bin_probabilities(edges)
    if len(edges) == 0 or not all(abs(each.sum() - 1) < 1e-10 for each in masses):
        raise ValueError(f"{null!r} and {alternative!r} cannot be evaluated accurately in floats")
    null_mass_bounds = masses[0] + np.append(edge_mass, 0) + np.append(0, edge_mass)
    # Keep the noise scale just below the one above which the release would also be tempered.
    clamped = clamped_payoffs(
        null_mass_bounds, masses[1], calibration.base_noise, 0.999 * LARGEST_LAPLACE_SCALE
    )
    return _BinnedRatio(tuple(map(float, edges)), clamped)


# The rest of this file reads and writes a likelihood ratio in a study file.
LIKELIHOOD = Form(
    "tests",
    likelihood_ratio,
    likelihood_ratio=COLUMN,
    null=DISTRIBUTION,
    alternative=DISTRIBUTION,
    hypothesis=HYPOTHESIS,
)
register_writer(Ratio, lambda of: LIKELIHOOD(of.column, null=of.null, alternative=of.alternative))
