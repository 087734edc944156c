"""The frequencies in one cell, or in several that are pooled."""

from __future__ import annotations

import math

from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Observed, ObservedValue, Source
from evalgebra.data.descriptions import Selection
from evalgebra.estimands.frequencies import AnyFit, Fit
from evalgebra.estimands.grouped import columns_and_keys
from evalgebra.estimands.grouped.columns_and_keys import FixedLevels
from evalgebra.estimands.grouped.margins import Margin, index_of, selections_at
from evalgebra.estimands.grouped.tallies import cells_of
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample


def _counts_at(source: Source, place: FixedLevels, observed: Observed) -> ObservedValue:
    (values, noise, draws), cells = observed[source], Margin.whole(source)
    shape = *cells_of(source).grouped.shape, -1
    chosen = values.reshape(shape)[index_of(cells, place)]
    pooled = math.prod(chosen.shape[:-1])
    return ObservedValue(floats(chosen.reshape(pooled, -1).sum(axis=0)), noise, draws * pooled)


@node
class CellShares(AnyFit):
    """The frequencies among those with some keys."""

    source: Source
    place: FixedLevels = ()

    def __attrs_post_init__(self) -> None:
        by = cells_of(self.source).by
        columns_and_keys.check_levels(by, range(len(by)), self.place)

    def counts(self, observed: Observed) -> ObservedValue:
        return _counts_at(self.source, self.place, observed)

    def group(self, sample: PseudoSample) -> Floats:
        return sample.indicator(dict(self.place))

    @property
    def place_in_words(self) -> tuple[tuple[Selection, ...], tuple[str, ...]]:
        by = cells_of(self.source).by
        return selections_at(by, self.place), columns_and_keys.left_out(by, dict(self.place))

    def against(self, probabilities: tuple[float, ...]) -> Fit:
        return CellFit(self.source, probabilities, self.place)

    def __repr__(self) -> str:
        keys = columns_and_keys.format_keys(cells_of(self.source).by, self.place)
        return f"{self.source!r}.cell({keys})"


@node
class CellFit(Fit):
    source: Source
    probabilities: tuple[float, ...]
    place: FixedLevels = ()

    @property
    def family(self) -> AnyFit:
        return CellShares(self.source, self.place)
