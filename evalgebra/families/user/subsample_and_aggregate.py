"""Any test, made private by running it on random blocks and bounding each block's evidence."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, overload

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra import _checks
from evalgebra.algebra.expressions import EValue, raw_leaf
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, H, Hypothesis, Unnamed
from evalgebra.algebra.releases import LARGEST_LAPLACE_SCALE, Blocks, Statistic
from evalgebra.algebra.terms import LogE
from evalgebra.algebra.validity import Declaration
from evalgebra.data.columns import Column
from evalgebra.data.requests import Tallies
from evalgebra.families.user.arguments import UserStatistic, checked_columns
from evalgebra.families.user.function import Function
from evalgebra.families.user.sandbox import call_on_each
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Calibration
from evalgebra.stats.arrays import Floats, floats

MAX_BLOCKS = 10_000

_Fn: TypeAlias = Callable[..., object]
_Columns: TypeAlias = Column | Sequence[Column]


@overload
def from_p_value(
    fn: _Fn,
    column: _Columns,
    *,
    blocks: int,
    null: str,
    name: str,
    bet: float | None = None,
    version: str | int | None = None,
) -> EValue[Unnamed]: ...
@overload
def from_p_value(
    fn: _Fn,
    column: _Columns,
    *,
    blocks: int,
    null: str,
    name: str,
    bet: float | None = None,
    hypothesis: type[H],
    version: str | int | None = None,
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
    """An e-value from any test whose p-value ``fn(values)`` is **valid at every sample size**.

    Each unit goes to one of ``blocks`` random blocks, and ``fn`` runs on each. It may return a
    number or a result with ``.pvalue``. Prefer exact and permutation tests: the blocks' evidence is
    multiplied, which compounds the error of an approximate test. A block where ``fn`` fails counts
    against rejection, and no error is shown; `without_privacy` raises the exception.

    Parameters
    ----------
    fn
        Returns a p-value.
    column
        One column, or several of the same slice. ``fn`` gets an array for each.
    blocks
        The number of blocks. About 50 suits ε = 1.
    bet
        The share of the wealth that is staked on each block. The default is the largest, up to
        0.5, that the cost allows.
    null, name
        The null hypothesis in words, and a name for the function. Both are published.
    version
        Identifies the function in the ledger, in place of a hash of its code and values. It is
        published. Change it whenever the function changes, or the old release is replayed.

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
    return raw_leaf(_blocked(fn, column, blocks, null, name, bet, None, version), hypothesis)


@overload
def from_e_value(
    fn: _Fn,
    column: _Columns,
    *,
    blocks: int,
    null: str,
    name: str,
    bet: float | None = None,
    cap: float = 2.0,
    version: str | int | None = None,
) -> EValue[Unnamed]: ...
@overload
def from_e_value(
    fn: _Fn,
    column: _Columns,
    *,
    blocks: int,
    null: str,
    name: str,
    bet: float | None = None,
    cap: float = 2.0,
    hypothesis: type[H],
    version: str | int | None = None,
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
    """Like `from_p_value`, for an e-value ``fn(values)`` (not its log), truncated at ``cap``.

    The e-value must be valid at every sample size, and needs no bound on its sensitivity.
    """
    if not 1 < (most := _checks.finite(cap, "cap")) <= 1e12:
        raise ValueError(f"cap must be above 1 and at most 1e12, not {cap}")
    return raw_leaf(_blocked(fn, column, blocks, null, name, bet, most, version), hypothesis)


def _blocked(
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
    """The product over blocks of 1 − λ + λf, where f is 2(1 − p), or the e-value up to ``cap``.

    Blocks are drawn independently for each unit, so one unit changes one factor.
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
        # Stay a little inside the largest scale, so that the release is not tempered.
        allowed = 0.999 * LARGEST_LAPLACE_SCALE / Calibration(self.cost, "laplace").unit.scale
        growth = math.expm1(min(allowed, 100))
        return min(0.5, growth / (growth + self._largest_score))

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (math.log1p(self._bet * self._largest_score / (1 - self._bet)),)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        arrays = self.arrays(tallies)
        block = blocks(self.blocks, len(arrays[0]))
        boundaries = np.cumsum(np.bincount(block, minlength=self.blocks))
        groups = np.split(np.argsort(block, kind="stable"), boundaries[:-1])
        values = call_on_each(self._value, ([array[group] for array in arrays] for group in groups))
        scores = floats([self._score(value) for value in values])
        return floats([math.fsum(np.log1p(self._bet * (scores - 1)))])

    def _value(self, arrays: list[NDArray[Any]]) -> float:
        result: Any = self.function.call(*arrays) if len(arrays[0]) else math.nan
        return float(getattr(result, "pvalue", result) if self.cap is None else result)

    def _score(self, value: float) -> float:
        """The score f of one block. A failure scores 0, the same as the weakest evidence."""
        if self.cap is None:
            return 2 * (1 - value) if 0 <= value <= 1 else 0.0
        return min(value, self.cap) if value >= 0 else 0.0

    def __repr__(self) -> str:
        options = {"blocks": self.blocks, "bet": self.bet, "cap": self.cap}
        given = {key: value for key, value in options.items() if value is not None}
        return self.format_call("from_p_value" if self.cap is None else "from_e_value", **given)
