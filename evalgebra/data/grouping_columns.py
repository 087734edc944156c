"""The columns of ``.by(...)``, which group rows by keys or by ranges, or are continuous."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable

import attrs

from evalgebra import _checks
from evalgebra.data.formula_tree import Variable, label_of
from evalgebra.data.formulas import Formula, check_keys, variable_of
from evalgebra.data.keys import Key, as_key, distinct_keys, key_text, show_key
from evalgebra.data.slice_filters import Endpoint, as_endpoint, ascending

MAX_GROUPS = 100_000


def _edges(edges: Iterable[Key]) -> tuple[Endpoint, ...]:
    listed = _checks.listed(edges, "edges", MAX_GROUPS + 1, least=2)
    endpoints = tuple(as_endpoint(edge, "each edge") for edge in listed)
    if len(set(map(type, endpoints))) > 1:
        raise TypeError("edges must be all numbers or all dates, not some of each")
    for low, high in itertools.pairwise(endpoints):
        if not ascending(low, high):
            raise ValueError(f"edges must ascend, but {key_text(high)} follows {key_text(low)}")
    return endpoints


@attrs.frozen(repr=False, cache_hash=True)
class Ranges:
    """Groups of numbers or dates for ``.by``, such as age bands.

    Each range includes its lower edge and excludes its upper edge. A value below the first edge, or
    at or above the last, is in no range.

    Parameters
    ----------
    edges : iterable of numbers or of dates
        At least two, in ascending order. They are public, so they must not come from the data. A
        date may be ISO 8601 text.

    Raises
    ------
    ValueError
        If there are fewer than two edges, or they do not ascend.
    TypeError
        If numbers and dates are mixed.

    Examples
    --------
    >>> Ranges([18, 40, 65]).labels
    ('[18, 40)', '[40, 65)')
    """

    edges: tuple[Endpoint, ...] = attrs.field(converter=_edges)

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each range, as it appears in a table of results."""
        endpoints = itertools.pairwise(map(key_text, self.edges))
        return tuple(f"[{low}, {high})" for low, high in endpoints)

    def __repr__(self) -> str:
        return f"Ranges([{', '.join(map(show_key, self.edges))}])"


def _low(value: float) -> float:
    return _checks.finite(value, "low")


def _high(value: float) -> float:
    return _checks.finite(value, "high")


def _degree(value: int) -> int:
    return _checks.count(value, "degree", 12, least=2)


@attrs.frozen(repr=False, cache_hash=True)
class Continuous:
    """A numeric covariate in ``.by``, for use in a model.

    Each person's weight of 1 is divided among ``degree + 1`` sums, which determine the total of any
    polynomial of that degree in the covariate. The privacy cost stays the same, but the number of
    sums, and so the noise, grows with each such column. Two or three are the practical limit.

    Parameters
    ----------
    low, high : float
        Public bounds, to which values are clamped. Tighter bounds give narrower intervals.
    degree : int, default 4
        From 2 to 12. A steep effect in a logistic, Poisson or Cox model needs more than 4.

    Raises
    ------
    ValueError
        If the bounds are not finite and in order, or the degree is out of range.

    Examples
    --------
    >>> Continuous(18, 90)
    Continuous(18, 90)
    """

    low: float = attrs.field(converter=_low)
    high: float = attrs.field(converter=_high)
    degree: int = attrs.field(default=4, converter=_degree)

    def __attrs_post_init__(self) -> None:
        if not 1e-100 < self.high - self.low < 1e100:
            raise ValueError(f"{self!r} needs low to be less than high, by 1e-100 to 1e100")

    def __repr__(self) -> str:
        degree = "" if self.degree == 4 else f", degree={self.degree}"
        return f"Continuous({_checks.show(self.low)}, {_checks.show(self.high)}{degree})"


@attrs.frozen(cache_hash=True)
class Classifier:
    """One grouping column or formula, with its levels, of which a row can match at most one.

    A `Continuous` column has no levels to match. Its length is its number of sums.
    """

    column: Variable
    levels: tuple[Key, ...] | Ranges | Continuous

    @property
    def is_continuous(self) -> bool:
        return isinstance(self.levels, Continuous)

    def __len__(self) -> int:
        if isinstance(self.levels, Continuous):
            return self.levels.degree + 1
        return len(self.levels.edges) - 1 if isinstance(self.levels, Ranges) else len(self.levels)

    @property
    def name(self) -> str:
        """What results and a model's terms call the column, which is its alias if it has one."""
        return label_of(self.column)

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        if isinstance(self.levels, Continuous):
            raise ValueError(
                f"{self.name} is continuous, so it has no levels; use it as a term of a model, or "
                "release it with Ranges"
            )
        if isinstance(self.levels, Ranges):
            return self.levels.labels
        return tuple(map(key_text, self.levels))

    def position(self, level: object) -> int:
        """The index of a level. Name it by its key, its label, or a range's lower or both edges."""
        if isinstance(level, str) and level in self.labels:
            return self.labels.index(level)
        if isinstance(self.levels, tuple):
            if (key := as_key(level, f"the key of {self.name}")) in self.levels:
                return self.levels.index(key)
        elif isinstance(self.levels, Ranges) and not (isinstance(level, str) and level[:1] == "["):
            given = level if isinstance(level, tuple | list) else [level]
            endpoints = tuple(as_endpoint(end, f"the range of {self.name}") for end in given)
            for position, pair in enumerate(itertools.pairwise(self.levels.edges)):
                if endpoints in (pair, pair[:1]):
                    return position
        listed = ", ".join(self.labels[:10]) + (", ..." if len(self) > 10 else "")
        raise ValueError(f"{self.name} has no level {level!r}; its levels are {listed}")


def classifier(
    column: Variable | Formula, levels: Iterable[Key] | Ranges | Continuous
) -> Classifier:
    variable = variable_of(column)
    if isinstance(levels, Ranges):
        check_keys(variable, levels.edges)
    elif not isinstance(levels, Continuous):
        levels = distinct_keys(levels, f"the keys of {variable}", MAX_GROUPS)
        check_keys(variable, levels)
    return Classifier(variable, levels)
