"""A regression model's terms and design matrix. An *axis* is a column's position in ``by``."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.data.grouping_columns import Classifier, Continuous
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import GroupingColumns
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.fitting import Design
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample

MOST_COEFFICIENTS = 200
LARGEST_DESIGN = 5_000_000

Effect: TypeAlias = tuple[int, ...]
"""A term of a model, as the positions of its columns. A squared column is listed twice."""


def parse_term(by: GroupingColumns, allowed: Sequence[int], term: object) -> Effect:
    """Parse a term such as ``"age"``, ``"age^2"`` or ``"sex:age"``."""
    names = {by[axis].name for axis in allowed}
    if not isinstance(term, str) or term in names:
        return cell_selection.parse_columns(by, allowed, [term])
    if re.search(r"(?<!\*)\*(?!\*)", term) and not any("*" in name for name in names):
        raise ValueError(f"list an interaction's terms, as in ['a', 'b', 'a:b'], and not {term!r}")
    powers = []
    for part in term.split(":"):
        power = None if part in names else re.fullmatch(r"(.+?)\s*(?:\^|\*\*)\s*([1-9])", part)
        powers.append((part, 1) if power is None else (power[1], int(power[2])))
    axes = cell_selection.parse_columns(by, allowed, (name for name, _ in powers))
    return tuple(axis for axis, (_, n) in zip(axes, powers, strict=True) for _ in range(n))


def parse_terms(by: GroupingColumns, allowed: Sequence[int], terms: Any) -> tuple[Effect, ...]:
    if isinstance(terms, str):
        raise TypeError("terms are a list, and not a model formula; write ['a', 'b', 'a:b']")
    listed = _checks.listed(terms, "terms", MOST_COEFFICIENTS)
    return tuple(parse_term(by, allowed, term) for term in listed)


class _Factor(NamedTuple):
    """A factor of one column of the design: the indicator of a level, or a power of a number."""

    axis: int
    level_or_power: int


@attrs.frozen(slots=False)
class ModelTerms:
    """A model's terms. A categorical column has a coefficient for every level but its first."""

    by: GroupingColumns
    effects: tuple[Effect, ...]
    """The terms. The empty one is the intercept."""

    def __attrs_post_init__(self) -> None:
        if len({tuple(sorted(each)) for each in self.effects}) < len(self.effects):
            raise ValueError("one term is listed twice; list each once")
        for effect in self.effects:
            for axis, power in Counter(effect).items():
                self._check_power(self.by[axis], power)
        cells = math.prod(len(self.by[axis]) for axis in self.axes)
        count = sum(math.prod(map(len, self._factors_by_axis(each))) for each in self.effects)
        if count > MOST_COEFFICIENTS or count * cells > LARGEST_DESIGN:
            raise ValueError(
                f"{count:,} coefficients on {cells:,} cells are too many: the limits are "
                f"{MOST_COEFFICIENTS} coefficients, and {LARGEST_DESIGN:,} for their product"
            )
        if len(set(self.labels)) < len(self.labels):
            raise ValueError("give a column another alias; two coefficients would have one name")

    @staticmethod
    def _check_power(column: Classifier, power: int) -> None:
        if not isinstance(column.levels, Continuous):
            if power > 1:
                raise ValueError(
                    f"release {column.name} as Continuous(low, high), since levels have no power"
                )
        elif column.levels.degree < 2 * power:
            raise ValueError(
                f"release {column.name} with degree={2 * power} or more, which its power "
                f"{power} needs"
            )

    @functools.cached_property
    def axes(self) -> tuple[int, ...]:
        """The columns that some term uses."""
        return tuple(dict.fromkeys(itertools.chain(*self.effects)))

    def _factors_by_axis(self, effect: Effect) -> list[list[_Factor]]:
        return [
            [_Factor(axis, power)]
            if self.by[axis].is_continuous
            else [_Factor(axis, level) for level in range(1, len(self.by[axis]))]
            for axis, power in Counter(effect).items()
        ]

    @functools.cached_property
    def _columns(self) -> list[tuple[Effect, tuple[_Factor, ...]]]:
        return [
            (effect, factors)
            for effect in self.effects
            for factors in itertools.product(*self._factors_by_axis(effect))
        ]

    def coefficients_of(self, effect: Effect) -> list[int]:
        return [i for i, (own, _) in enumerate(self._columns) if sorted(own) == sorted(effect)]

    @functools.cached_property
    def labels(self) -> list[str]:
        """Each coefficient's label, such as ``sex=m:age``."""

        def label(factor: _Factor) -> str:
            if not self.by[factor.axis].is_continuous:
                return cell_selection.label(self.by, [factor])
            return _with_power(cell_selection.column_label(self.by[factor.axis]), factor[1])

        return [":".join(map(label, factors)) or "intercept" for _, factors in self._columns]

    def contrast(self, index: int) -> tuple[Classifier, int] | None:
        """The column and level of a main-effect coefficient, if no other term uses that column."""
        effect, factors = self._columns[index]
        if len(effect) != 1 or sum(effect[0] in each for each in self.effects) > 1:
            return None
        return self.by[effect[0]], factors[0].level_or_power

    def reference_condition(self, effect: Effect) -> str:
        """Text such as " where sex=f", if an interaction or a power in the model contains a term.

        The term's own coefficients then give its effect only at those reference values.
        """
        own = Counter(effect)
        larger = (Counter(each) - own for each in self.effects if Counter(each) > own)
        values = [
            f"{cell_selection.column_label(self.by[axis])}=0"
            if self.by[axis].is_continuous
            else cell_selection.label(self.by, [(axis, 0)])
            for axis in dict.fromkeys(itertools.chain(*larger))
        ]
        return f" where {' and '.join(values)}" if values else ""

    def effect_of(self, index: int) -> Effect:
        """The term to which a coefficient belongs."""
        return self._columns[index][0]

    def format_effect(self, effect: Effect) -> str:
        """A term as a caller writes it."""
        return ":".join(_with_power(self.by[a].name, n) for a, n in Counter(effect).items())

    @property
    def as_written(self) -> list[str]:
        return [self.format_effect(each) for each in self.effects if each]

    @property
    def reference(self) -> str:
        """The reference levels, such as ``arm=old, sex=f``. It is empty if there is none."""
        first = [(axis, 0) for axis in self.axes if not self.by[axis].is_continuous]
        return cell_selection.label(self.by, first)

    def matrix(self, values: Mapping[int, Floats], ones: Floats) -> Floats:
        """The design where each column has these values, which broadcast against each other.

        A categorical column's value is the position of its level.
        """
        columns = []
        for _, factors in self._columns:
            parts = (
                values[axis] ** n if self.by[axis].is_continuous else values[axis] == n
                for axis, n in factors
            )
            columns.append(functools.reduce(np.multiply, parts, ones))
        return floats(np.stack(np.broadcast_arrays(*columns), axis=-1))

    def design(self, sample: PseudoSample, settings: Mapping[int, float] | None = None) -> Design:
        """The design at the sample's grid points, with the axes in ``settings`` held constant."""
        values = {}
        for axis in self.axes:
            if settings and axis in settings:
                values[axis] = sample.ones * settings[axis]
            elif isinstance(bounds := self.by[axis].levels, Continuous):
                values[axis] = sample.values(axis, bounds.low, bounds.high)
            else:
                values[axis] = sample.along(axis, range(len(self.by[axis])))
        factors = [[a for a in each if not self.by[a].is_continuous] for each in self.effects]
        return Design(self.matrix(values, sample.ones), factors)


def _with_power(name: str, power: int) -> str:
    return name if power == 1 else f"{name}^{power}"
