"""Any test, made private by running it on random blocks and bounding each block's evidence."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NotRequired, TypeAlias, Unpack, overload

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import LogE
from evalgebra.algebra.expressions import EValue, raw_leaf
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, H, Hypothesis, Unnamed
from evalgebra.algebra.releases import LARGEST_LAPLACE_SCALE, Blocks, Statistic
from evalgebra.algebra.validity import Declaration
from evalgebra.data.columns import Column
from evalgebra.data.requested_sums import Tallies
from evalgebra.families.user.arguments import FunctionKeywords, UserStatistic, checked_columns
from evalgebra.families.user.function import Function
from evalgebra.families.user.sandbox import call_on_each
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Calibration
from evalgebra.stats.arrays import Floats, floats

MAX_BLOCKS = 10_000

_Fn: TypeAlias = Callable[..., object]
_Columns: TypeAlias = Column | Sequence[Column]


class _Keywords(FunctionKeywords):
    blocks: int
    bet: NotRequired[float | None]


class _EValueKeywords(_Keywords):
    cap: NotRequired[float]


@overload
def from_p_value(fn: _Fn, column: _Columns, **keywords: Unpack[_Keywords]) -> EValue[Unnamed]: ...
@overload
def from_p_value(
    fn: _Fn, column: _Columns, *, hypothesis: type[H], **keywords: Unpack[_Keywords]
) -> EValue[H]: ...
def from_p_value(
    fn: _Fn,
    column: _Columns,
    *,
    blocks: int,
    null: str,
    name: str,
    bet: float | None = None,
    hypothesis: type[Hypothesis] | None = None,
    version: str | int | None = None,
) -> EValue[Any]:
    """An e-value from any test whose p-value is valid at every sample size.

    Each unit goes to one of several random blocks, the test runs on each, and their evidence is
    multiplied. One unit affects one block, so you declare no sensitivity. Prefer exact and
    permutation tests, since multiplying compounds the error of an approximate one.

    Parameters
    ----------
    fn : callable
        Takes a NumPy array for each column, and returns a p-value or a result with ``.pvalue``. A
        block where it fails counts against rejection, and no error is shown. To see the exception,
        use `without_privacy`.
    column : Column or sequence of Column
        One column, or several of the same slice. With ``unit=``, each person's rows are averaged.
    blocks : int
        The number of blocks, at most 10,000. About 50 suits ε = 1.
    null, name : str
        The null hypothesis in words, and a name for the function. Both are published.
    bet : float, optional
        Strictly between 0 and 1. A block with the p-value p contributes the factor
        ``1 + bet * (1 - 2 * p)``. The default is the largest, up to 0.5, that the cost allows.
    hypothesis : subclass of Hypothesis, optional
        As in `Family.at_most`.
    version : str or int, optional
        Identifies the function in the ledger, in place of a hash of its code and values. It is
        published. Change it whenever the function changes, or the old release is replayed.

    Returns
    -------
    EValue

    Examples
    --------
    >>> import evalgebra as ev
    >>> from scipy import stats
    >>> def sign_test(change):
    ...     return stats.binomtest(int((change > 0).sum()), len(change), alternative="greater")
    >>> trial = ev.Dataset("trial")
    >>> change = trial.numeric("change")
    >>> e = ev.from_p_value(sign_test, change, blocks=20, null="the median is 0", name="sign")
    >>> ev.without_privacy(e, {trial: {"change": [1.5] * 1000}}).rejects(0.05)
    True
    """
    return raw_leaf(_on_blocks(fn, column, blocks, null, name, bet, None, version), hypothesis)


@overload
def from_e_value(
    fn: _Fn, column: _Columns, **keywords: Unpack[_EValueKeywords]
) -> EValue[Unnamed]: ...
@overload
def from_e_value(
    fn: _Fn, column: _Columns, *, hypothesis: type[H], **keywords: Unpack[_EValueKeywords]
) -> EValue[H]: ...
def from_e_value(
    fn: _Fn,
    column: _Columns,
    *,
    blocks: int,
    null: str,
    name: str,
    bet: float | None = None,
    cap: float = 2.0,
    hypothesis: type[Hypothesis] | None = None,
    version: str | int | None = None,
) -> EValue[Any]:
    """An e-value that can be made private, from one with no known bound on its sensitivity.

    ``fn`` runs on random blocks, as in `from_p_value`, and must be valid at every sample size.

    Parameters
    ----------
    fn : callable
        Takes a NumPy array for each column, and returns an e-value, not its logarithm. A block
        where it fails counts as an e-value of 0.
    column, blocks, null, name, hypothesis, version
        As in `from_p_value`.
    bet : float, optional
        Strictly between 0 and 1. A block with the e-value e contributes the factor
        ``1 - bet + bet * min(e, cap)``. The default is the largest, up to 0.5, that the cost
        allows.
    cap : float, default 2
        The most that one block's e-value counts for. A larger cap needs more noise or a smaller
        bet.

    Returns
    -------
    EValue

    Raises
    ------
    ValueError
        If ``cap`` is not above 1, or is above 1e12.
    """
    if not 1 < (limit := _checks.finite(cap, "cap")) <= 1e12:
        raise ValueError(f"cap must be above 1 and at most 1e12, not {cap}")
    return raw_leaf(_on_blocks(fn, column, blocks, null, name, bet, limit, version), hypothesis)


def _on_blocks(
    fn: _Fn,
    column: _Columns,
    blocks: int,
    null: str,
    name: str,
    bet: float | None,
    cap: float | None,
    version: str | int | None,
) -> Blocked:
    columns = checked_columns(column)
    return Blocked(
        Function.of(fn, name, len(columns), version),
        columns,
        _checks.text(null, "null"),
        _checks.count(blocks, "blocks", MAX_BLOCKS),
        None if bet is None else _checks.probability(bet, "bet"),
        cap,
    )


@node
class Blocked(UserStatistic, LogE):
    """The product of 1 − bet + bet·score over blocks, which score 2(1 − p) or min(e, ``cap``).

    Each unit is assigned to a block independently, so one unit changes one factor.
    """

    function: Function
    columns: tuple[Column, ...]
    null: str
    blocks: int
    bet: float | None = None
    cap: float | None = None
    """None when the function gives a p-value."""
    cost: Cost | None = None
    """The cost for which the default bet is tuned."""

    @property
    def claims(self) -> tuple[Claim, ...]:
        return (self.claim,)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            Declaration(
                f"{self.function.name} is valid at every block size, small ones too. "
                "An approximate test's error grows with the number of blocks."
            ),
            *super().assumptions,
        )

    def tuned(self, calibration: Calibration) -> Statistic:
        return attrs.evolve(self, cost=calibration.cost) if self.bet is None else self

    @property
    def untuned(self) -> Statistic:
        return attrs.evolve(self, cost=None)

    @property
    def _largest_score(self) -> float:
        return self.cap or 2.0

    @property
    def _bet(self) -> float:
        if self.bet is not None or self.cost is None:
            return self.bet or 0.5
        # Keep the noise scale just below the one above which the release would be tempered.
        max_sensitivity = (
            0.999 * LARGEST_LAPLACE_SCALE / Calibration(self.cost, "laplace").base_noise.scale
        )
        max_relative_gain = math.expm1(min(max_sensitivity, 100))
        return min(0.5, max_relative_gain / (max_relative_gain + self._largest_score))

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (math.log1p(self._bet * self._largest_score / (1 - self._bet)),)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        arrays = self.arrays(tallies)
        block = blocks(self.blocks, len(arrays[0]))
        boundaries = np.cumsum(np.bincount(block, minlength=self.blocks))
        groups = np.split(np.argsort(block, kind="stable"), boundaries[:-1])
        values = call_on_each(self._call, ([array[group] for array in arrays] for group in groups))
        scores = floats([self._score(value) for value in values])
        return floats([math.fsum(np.log1p(self._bet * (scores - 1)))])

    def _call(self, arrays: list[NDArray[Any]]) -> float:
        result: Any = self.function.call(*arrays) if len(arrays[0]) else math.nan
        return float(getattr(result, "pvalue", result) if self.cap is None else result)

    def _score(self, value: float) -> float:
        """The score of one block. A failure scores 0, the same as the weakest evidence."""
        if self.cap is None:
            return 2 * (1 - value) if 0 <= value <= 1 else 0.0
        return min(value, self.cap) if value >= 0 else 0.0

    def __repr__(self) -> str:
        options = {"blocks": self.blocks, "bet": self.bet, "cap": self.cap}
        given = {key: value for key, value in options.items() if value is not None}
        return self.format_call("from_p_value" if self.cap is None else "from_e_value", **given)
