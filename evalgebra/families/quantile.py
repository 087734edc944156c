"""Quantiles of a bounded or numeric column."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from evalgebra import _checks
from evalgebra.algebra.study_file_schema import (
    COLUMN,
    LIST,
    NUMBER,
    WHOLE,
    Form,
    register_writer,
    written,
)
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.estimands.quantile import (
    MAX_EDGES,
    MAX_RESOLUTION,
    Bins,
    CountTree,
    QuantileOf,
    column_limits,
    default_edges,
)
from evalgebra.families.family import Family, OfQuantile, family_question


def quantile(
    column: Bounded | Numeric,
    q: float,
    edges: Iterable[float] | None = None,
    *,
    resolution: int | None = None,
) -> Family[OfQuantile]:
    """A quantile of a column, such as its median.

    Its tests and intervals are valid at every sample size, for independent units and with any ties.
    ``.private(cost)`` releases one histogram, which serves every ``q`` with the same bins. An
    interval is a union of those bins.

    Parameters
    ----------
    column : Column
        From ``dataset.bounded(name, low, high)``. A numeric column needs ``edges``, and a dataset
        without a ``unit``.
    q : float
        Strictly between 0 and 1. The median is 0.5.
    edges : iterable of float, optional
        Up to 1,000 public, increasing boundaries of the bins. By default 100 equal bins span the
        bounds.
    resolution : int, optional
        In place of ``edges``, a number of equal bins, from 2 to 4,096, that are released as a
        hierarchical histogram. This suits a large sample or wide bounds.

    Returns
    -------
    Family
        It has exact answers only, and cannot be compared with `difference` or `ratio`.

    Raises
    ------
    ValueError
        If the edges do not increase, none lies inside the bounds, or ``resolution`` is given with
        them.

    Examples
    --------
    >>> import evalgebra as ev
    >>> stays = ev.Dataset("stays")
    >>> median = ev.quantile(stays.bounded("days", 0, 10), 0.5, edges=range(10))
    >>> ev.without_privacy(median, {stays: {"days": [2.5, 3.5, 4.5] * 100}}).pieces
    ((3.0, 4.0),)
    >>> fine = ev.quantile(stays.bounded("days", 0, 10), 0.5, resolution=1000)
    >>> ev.without_privacy(fine, {stays: {"days": [2.5, 3.5, 4.5] * 100}}).pieces
    ((3.5, 3.51),)
    """
    if not isinstance(column, Bounded | Numeric):
        raise TypeError(
            f"quantile() needs a bounded or numeric column, not {_checks.described(column)}"
        )
    bins = (
        _flat_histogram(column, edges)
        if resolution is None
        else _count_tree(column, edges, resolution)
    )
    return Family(family_question(QuantileOf(bins, _checks.probability(q, "q"))))


def _count_tree(
    column: Bounded | Numeric, edges: Iterable[float] | None, resolution: int
) -> CountTree:
    if edges is not None:
        raise ValueError("give edges= for bins of your own or resolution= for equal ones, not both")
    if isinstance(column, Numeric):
        raise ValueError(
            "write dataset.bounded(name, low, high); resolution= divides a range, and "
            f"{_checks.described(column)} has none"
        )
    return CountTree(column, _checks.count(resolution, "resolution", MAX_RESOLUTION, least=2))


def _flat_histogram(column: Bounded | Numeric, edges: Iterable[float] | None) -> Bins:
    if isinstance(column, Numeric) and (edges is None or column.dataset.unit is not None):
        raise ValueError(
            f"a quantile of {_checks.described(column)} needs edges= and a dataset without a unit; "
            "otherwise write dataset.bounded(name, low, high)"
        )
    low, high = column_limits(column)
    if edges is None:
        edges = default_edges(column)
    given = [_checks.real(edge, "each edge") for edge in _checks.listed(edges, "edges", MAX_EDGES)]
    if any(later <= earlier for earlier, later in itertools.pairwise(given)):
        raise ValueError("edges must be strictly increasing")
    inner_edges = tuple(edge for edge in given if low < edge < high)
    if not inner_edges:
        raise ValueError(f"no edge lies strictly inside the bounds of {_checks.described(column)}")
    return Bins(column, inner_edges)


# The rest of this file reads and writes a quantile in a study file.
QUANTILE = Form("quantities", quantile, quantile=COLUMN, q=NUMBER, edges=LIST, resolution=WHOLE)
register_writer(
    Bins, lambda bins: QUANTILE(bins.column, edges=None if bins.is_default else bins.edges)
)
register_writer(CountTree, lambda tree: QUANTILE(tree.column, resolution=tree.resolution))
register_writer(QuantileOf, lambda estimand: written(estimand.source).plus(q=estimand.q))
