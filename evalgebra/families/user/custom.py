"""The caller's own e-value, with noise calibrated to a sensitivity that the caller declares."""

from __future__ import annotations

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Generic, SupportsFloat, TypeAlias, Unpack, overload

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import LogE
from evalgebra.algebra.expressions import EValue, raw_leaf
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, H, Hypothesis, Unnamed
from evalgebra.algebra.quantity_wording import Description
from evalgebra.algebra.question_nodes import R_co
from evalgebra.algebra.releases import Blocks, FunctionFailed
from evalgebra.algebra.results.result import Box, ConfidenceRegion, Interval
from evalgebra.algebra.validity import Declaration
from evalgebra.data.columns import Column
from evalgebra.data.requested_sums import MAX_ROWS, Tallies
from evalgebra.estimands.parameter_grid import (
    MAX_GRID_SIZE,
    Boxes,
    GridStatistic,
    Segments,
    segments_between,
)
from evalgebra.families.family import InvertibleFamily, family_question
from evalgebra.families.user.arguments import FunctionKeywords, UserStatistic, checked_columns
from evalgebra.families.user.function import Function
from evalgebra.families.user.sandbox import call_on_each
from evalgebra.stats.arrays import Floats, floats

MAX_DIMENSIONS = 4

_Fn: TypeAlias = Callable[..., SupportsFloat]
_Columns: TypeAlias = Column | Sequence[Column]
_Point: TypeAlias = float | Sequence[float]
_Bounds: TypeAlias = tuple[float, float]


class _Keywords(FunctionKeywords):
    log_sensitivity: float


class _FamilyKeywords(_Keywords):
    lipschitz: float


@overload
def custom(fn: _Fn, column: _Columns, **keywords: Unpack[_Keywords]) -> EValue[Unnamed]: ...
@overload
def custom(
    fn: _Fn, column: _Columns, *, hypothesis: type[H], **keywords: Unpack[_Keywords]
) -> EValue[H]: ...
def custom(
    fn: _Fn,
    column: _Columns,
    *,
    log_sensitivity: float,
    null: str,
    name: str,
    hypothesis: type[Hypothesis] | None = None,
    version: str | int | None = None,
) -> EValue[Any]:
    """Your own e-value, with noise for a sensitivity that you declare.

    The library cannot check either the validity or the sensitivity. Privacy depends on the
    sensitivity, so test it with `evalgebra.testing.find_counterexample`. If it is unknown, use
    `from_e_value` or `from_p_value`, which need none.

    Parameters
    ----------
    fn : callable
        Takes a NumPy array for each column, and returns the **logarithm** of an e-value. If it
        raises or gives no finite number, the run fails and is still charged.
    column : Column or sequence of Column
        One column, or several of the same slice. With ``unit=``, each person's rows are averaged.
    log_sensitivity : float
        The most that adding or removing one unit can change ``fn``, on any table, including the
        empty one.
    null, name : str
        The null hypothesis in words, and a name for the function. Both are published.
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
    >>> import evalgebra as ev, numpy as np
    >>> e = ev.custom(
    ...     lambda heads: np.log(0.8 + 0.4 * heads).sum(), ev.Dataset("coin").binary("heads"),
    ...     log_sensitivity=0.224, null="the coin is fair", name="a fixed bet",
    ... )
    >>> e.validity.sensitivities[0].proved
    False
    """
    columns = checked_columns(column)
    function = Function.of(fn, name, len(columns), version)
    null, declared = _checks.text(null, "null"), _checked_sensitivity(log_sensitivity)
    return raw_leaf(Custom(function, columns, null, declared), hypothesis)


@overload
def custom_family(
    fn: _Fn, column: _Columns, *, bounds: _Bounds, **keywords: Unpack[_FamilyKeywords]
) -> CustomFamily[Interval]: ...
@overload
def custom_family(
    fn: _Fn, column: _Columns, *, bounds: Sequence[_Bounds], **keywords: Unpack[_FamilyKeywords]
) -> CustomFamily[ConfidenceRegion]: ...
def custom_family(
    fn: _Fn,
    column: _Columns,
    *,
    bounds: _Bounds | Sequence[_Bounds],
    log_sensitivity: float,
    lipschitz: float,
    null: str,
    name: str,
    version: str | int | None = None,
) -> CustomFamily[Any]:
    """Your own e-value for each value of a parameter, from which a confidence set follows.

    You declare two constants, and that the e-value is valid at the true value. The library
    cannot check them. Privacy rests on ``log_sensitivity``, and coverage on ``lipschitz``.

    Parameters
    ----------
    fn : callable
        Takes a NumPy array for each column and then ``theta``, and returns the **logarithm** of an
        e-value against that value.
    column : Column or sequence of Column
        As in `custom`.
    bounds : (float, float), or sequence of them
        The range of ``theta``, or for a vector the range of each of up to 4 coordinates.
    log_sensitivity : float
        As in `custom`. It must hold at every ``theta``.
    lipschitz : float
        A bound on the slope of the whole log e-value in ``theta``, in Euclidean distance. That
        slope usually grows with the number of rows, so it needs a public cap on them.
    null, name, version
        As in `custom`.

    Returns
    -------
    CustomFamily

    Examples
    --------
    >>> import evalgebra as ev, numpy as np
    >>> coin = ev.Dataset("coin")
    >>> def hoeffding(y, theta):
    ...     gain = 0.2 * (y - theta).sum()
    ...     return np.logaddexp(gain, -gain) - np.log(2) - len(y) * 0.2**2 / 8
    >>> family = ev.custom_family(
    ...     hoeffding, coin.binary("heads"), bounds=(0, 1), log_sensitivity=0.205,
    ...     lipschitz=0.2 * 1000, null="the probability of heads is theta", name="Hoeffding",
    ... )
    >>> 0.5 in ev.without_privacy(family.on_grid(100), {coin: {"heads": [0, 1] * 500}})
    True
    """
    columns = checked_columns(column)
    listed: tuple[Any, ...] = _checks.listed(bounds, "bounds", MAX_DIMENSIONS)
    scalar = isinstance(listed[0], numbers.Real)
    box = tuple(_checked_interval(pair) for pair in ([listed] if scalar else listed))
    if (slope := _checks.finite(lipschitz, "lipschitz")) < 0:
        raise ValueError(f"lipschitz must be at least 0, not {slope}")
    function = Function.of(fn, name, len(columns) + 1, version)
    null, declared = _checks.text(null, "null"), _checked_sensitivity(log_sensitivity)
    return CustomFamily(CustomGrid(function, columns, null, declared, box, scalar, slope, cells=1))


def _checked_sensitivity(log_sensitivity: float) -> float:
    checked = _checks.positive(log_sensitivity, "log_sensitivity")
    if checked > 1e9:
        raise ValueError(f"log_sensitivity must be at most 1e9, not {checked:g}")
    return checked


def _checked_interval(pair: Sequence[float]) -> tuple[float, float]:
    low, high = (_checks.finite(end, "a bound") for end in _checks.listed(pair, "bounds", 2, 2))
    if not low < high:
        raise ValueError(
            f"bounds ({low}, {high}) are reversed or equal: low must be less than high"
        )
    return low, high


@attrs.frozen(repr=False)
class CustomFamily(Generic[R_co]):
    """Your own raw e-values for a parameter, which `custom_family` builds.

    `equals` tests one value. `on_grid` leads to a confidence set, which is an `Interval` for a
    number, and a `ConfidenceRegion` for a vector.
    """

    _grid: CustomGrid = attrs.field(alias="_grid")

    def on_grid(self, k: int) -> InvertibleFamily[R_co]:
        """One e-value for each box of a grid over the bounds, for a confidence set.

        Each is the e-value at the box's centre, lowered by the most that ``lipschitz`` lets it fall
        within the box. A finer grid is lowered less, but divides the cost among more boxes.

        Parameters
        ----------
        k : int
            The number of equal segments along each dimension. There may be at most 10,000 boxes.

        Returns
        -------
        InvertibleFamily
            Make it private, and pass it to `invert_to_ci`.

        Raises
        ------
        ValueError
            If there are too many boxes, or ``lipschitz`` is so large that none could be rejected.
        """
        max_k = int(MAX_GRID_SIZE ** (1 / len(self._grid.box)) + 1e-9)
        grid = attrs.evolve(self._grid, cells=_checks.count(k, "the number of segments", max_k))
        # So large a penalty lets nothing be rejected, and its rounding would outweigh the noise.
        if grid.lipschitz_penalty > MAX_ROWS * grid.bound:
            raise ValueError(
                f"lipschitz={grid.lipschitz:g} is too large for {k} segments to reject any"
            )
        return InvertibleFamily(family_question(Segments(grid) if grid.scalar else Boxes(grid)))

    @overload
    def equals(self, theta: _Point) -> EValue[Unnamed]: ...
    @overload
    def equals(self, theta: _Point, *, hypothesis: type[H]) -> EValue[H]: ...
    def equals(self, theta: _Point, *, hypothesis: type[Hypothesis] | None = None) -> EValue[Any]:
        """The raw e-value against the null that the parameter equals ``theta``.

        Parameters
        ----------
        theta : float or sequence of float
            A point within the bounds.
        hypothesis : subclass of Hypothesis, optional
            As in `Family.at_most`.

        Returns
        -------
        EValue

        Raises
        ------
        ValueError
            If ``theta`` is outside the bounds, or has the wrong length.
        """
        grid = self._grid
        given: Any = [theta] if grid.scalar else theta
        point = tuple(
            _checks.finite(x, "theta") for x in _checks.listed(given, "theta", MAX_DIMENSIONS)
        )
        inside = (low <= x <= high for (low, high), x in zip(grid.box, point, strict=False))
        if len(point) != len(grid.box) or not all(inside):
            raise ValueError(f"theta must lie within the bounds {list(grid.box)}, not at {theta}")
        at = point[0] if grid.scalar else point
        return raw_leaf(Custom(grid.function, grid.columns, grid.null, grid.bound, at), hypothesis)

    def __repr__(self) -> str:
        return self._grid.format_call("custom_family")


class _DeclaredSensitivity(UserStatistic):
    bound: float
    """The declared ``log_sensitivity``, under its stored name."""

    @property
    def proved(self) -> bool:
        return False

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            Declaration(f"{self.function.name} is a log e-value under its null."),
            Declaration(
                f"one unit moves {self.function.name} by at most {_checks.show(self.bound)}."
            ),
            *super().assumptions,
        )

    def log_e_values(
        self, tallies: Tallies, thetas: Sequence[float | tuple[float, ...] | None]
    ) -> Floats:
        arrays = self.arrays(tallies)

        def log_e_at(theta: float | tuple[float, ...] | None) -> float:
            arguments: list[object] = [array.copy() for array in arrays]
            if theta is not None:
                arguments.append(np.array(theta) if isinstance(theta, tuple) else theta)
            result: Any = self.function.call(*arguments)
            return float(result)

        values = floats(call_on_each(log_e_at, thetas))
        if not (np.abs(values) < 1e300).all():
            raise FunctionFailed(self.failure_message)
        return values

    @property
    def failure_message(self) -> str:
        """The exception's text and class are left out, since either may reveal the data."""
        return f"the function {self.function.name!r} raised, or gave no finite number"


@node
class Custom(_DeclaredSensitivity, LogE):
    function: Function
    columns: tuple[Column, ...]
    null: str
    bound: float
    theta: float | tuple[float, ...] | None = None

    @property
    def claims(self) -> tuple[Claim, ...]:
        if self.theta is None:
            return (self.claim,)
        return (self.claim.with_suffix(f", at theta = {self.theta}").with_value(self.theta),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (self.bound,)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return self.log_e_values(tallies, [self.theta])

    def __repr__(self) -> str:
        if self.theta is None:
            return self.format_call("custom", log_sensitivity=self.bound)
        family = self.format_call("custom_family", log_sensitivity=self.bound)
        return f"{family}.equals({self.theta})"


@node
class CustomGrid(_DeclaredSensitivity, GridStatistic):
    """The log e-value at each grid box's centre, less the most that it can fall in that box."""

    function: Function
    columns: tuple[Column, ...]
    null: str
    bound: float
    box: Box
    scalar: bool
    """True if theta is a number, and False if it is a vector."""
    lipschitz: float
    cells: int
    """The number of equal segments along each side of ``box``."""

    @functools.cached_property
    def boxes(self) -> tuple[Box, ...]:
        return tuple(itertools.product(*(segments_between(*side, self.cells) for side in self.box)))

    @property
    def lipschitz_penalty(self) -> float:
        """The Lipschitz constant times the distance from a box's centre to its corners."""
        radius = math.hypot(*((high - low) / self.cells / 2 for low, high in self.box))
        return self.lipschitz * radius

    @property
    def description(self) -> Description:
        stated = self.claim.caption
        return Description(f"theta for which {stated.text}", None, notes=stated.notes)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (self.bound,) * len(self.boxes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        slope = Declaration(
            f"the slope of {self.function.name} in theta is at most {self.lipschitz:g}."
        )
        return (*super().assumptions, slope)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        centres = [tuple((low + high) / 2 for low, high in box) for box in self.boxes]
        thetas = [centre[0] if self.scalar else centre for centre in centres]
        return self.log_e_values(tallies, thetas) - self.lipschitz_penalty

    def __repr__(self) -> str:
        family = self.format_call(
            "custom_family", log_sensitivity=self.bound, lipschitz=self.lipschitz
        )
        return f"{family}.on_grid({self.cells})"
