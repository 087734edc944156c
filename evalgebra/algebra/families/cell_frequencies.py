"""The frequencies in one cell, or in several that are pooled."""

from __future__ import annotations

import math

from evalgebra.algebra.families import classifying
from evalgebra.algebra.families.cell_tallies import Margin, cells_of, index_of
from evalgebra.algebra.families.classifying import Place
from evalgebra.algebra.families.frequencies import AnyFit, Fit
from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Observed, Seen, Source
from evalgebra.stats.arrays import floats


def _counts_at(source: Source, place: Place, observed: Observed) -> Seen:
    (values, noise, draws), cells = observed[source], Margin.whole(source)
    shape = *cells_of(source).grouped.shape, -1
    chosen = values.reshape(shape)[index_of(cells, place)]
    pooled = math.prod(chosen.shape[:-1])
    return Seen(floats(chosen.reshape(pooled, -1).sum(axis=0)), noise, draws * pooled)


@node
class CellShares(AnyFit):
    """The frequencies among those with some keys."""

    source: Source
    place: Place = ()

    def __attrs_post_init__(self) -> None:
        by = cells_of(self.source).by
        classifying.check_place(by, range(len(by)), self.place)

    def counts(self, observed: Observed) -> Seen:
        return _counts_at(self.source, self.place, observed)

    @property
    def among(self) -> str:
        return classifying.among(cells_of(self.source).by, self.place)

    def against(self, probabilities: tuple[float, ...]) -> Fit:
        return CellFit(self.source, probabilities, self.place)

    def __repr__(self) -> str:
        return (
            f"{self.source!r}.cell({classifying.spell_place(cells_of(self.source).by, self.place)})"
        )


@node
class CellFit(Fit):
    source: Source
    probabilities: tuple[float, ...]
    place: Place = ()

    @property
    def family(self) -> AnyFit:
        return CellShares(self.source, self.place)
