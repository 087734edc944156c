"""Evaluate expressions on public or synthetic data, with no ledger and no privacy."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from evalgebra import _checks
from evalgebra.algebra.expressions import Expression, RawExpression, check_exact
from evalgebra.algebra.question_nodes import R
from evalgebra.algebra.releases import (
    FunctionFailed,
    Observed,
    ObservedValue,
    Release,
    Statistic,
    statistic_of,
)
from evalgebra.algebra.results.result import Origin
from evalgebra.data.requested_sums import Tallies
from evalgebra.errors import EvalgebraError, IllTyped
from evalgebra.families.user.sandbox import on_public_data
from evalgebra.privacy.noise import NoiseSource, SecureNoise, SeededNoise
from evalgebra.runtime.curator import compute_exact, read_tallies, with_noise
from evalgebra.runtime.data_binding import Data, checked_data
from evalgebra.tables.diagnostics.warnings import collect_diagnostics, warn


def without_privacy(expr: RawExpression[R], data: Data) -> R:
    """Evaluate a raw expression with no noise and no ledger. This is **not private**.

    Use it on public or synthetic data. An exception in a function of your own is raised, where a
    private run would hide it.

    Parameters
    ----------
    expr : RawExpression
        An expression without ``.private``. A family gives its 95% interval.
    data : mapping of Dataset to source
        As in `Evaluator`.

    Returns
    -------
    result
        The kind of result that `Evaluator.run` would give, with an infinite ``.cost``.

    Raises
    ------
    InvalidComposition
        If the expression is private.
    DataError
        If a table is not bound or cannot be read.

    Examples
    --------
    >>> import evalgebra as ev
    >>> coin = ev.Dataset("coin")
    >>> 0.5 in ev.without_privacy(ev.mean(coin.binary("heads")), {coin: {"heads": [0, 1] * 50}})
    True
    """
    if not isinstance(expr, RawExpression):
        if not isinstance(expr, Expression):
            check_exact(expr, "write without_privacy(approximate(x), data)")
        raise IllTyped(
            "leave out .private(), or run the expression with an Evaluator; without_privacy() "
            f"needs a raw e-value, p-value or interval, not {_checks.described(expr)}"
        )
    statistics = [statistic_of(source) for source in expr._question.sources]
    with collect_diagnostics() as diagnostics:
        tallies = read_tallies(statistics, checked_data(data))
    warn(diagnostics)
    observed = exact_values(statistics, tallies, SecureNoise())
    result: R = expr._question.answer(Origin(expr._question, observed))
    return result


def exact_values(
    statistics: Collection[Statistic], tallies: Tallies, noise_source: NoiseSource
) -> Observed:
    """The statistics without noise, for public or synthetic data."""
    values: dict[Statistic | Release, ObservedValue] = {}
    for statistic in statistics:
        with on_public_data():
            output = compute_exact(statistic, tallies, noise_source)
        if isinstance(output, FunctionFailed):
            raise EvalgebraError(f"{output}; call it on the column yourself to see why")
        values[statistic] = ObservedValue(output)
    return values


def simulate_releases(
    releases: Iterable[Release], exact: Observed, noise_source: SeededNoise
) -> Observed:
    """Add simulated noise to the exact statistics of synthetic data. Nothing is recorded."""
    noisy = with_noise({each: exact[each.statistic].values for each in releases}, noise_source)
    return {each: each.observe(vector) for each, vector in noisy.items()}
