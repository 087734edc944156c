"""The methods that cells of means and of frequencies share, with their study-file forms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar, overload

import attrs

from evalgebra.algebra.expressions import Analysis, PrivateEValue, private_leaf
from evalgebra.algebra.nulls import H, Hypothesis, Unnamed
from evalgebra.algebra.study_forms import (
    HYPOTHESIS,
    KEY,
    LIST,
    QUANTITY,
    TABLE,
    TEXT,
    Form,
    InvalidEntry,
    ValueType,
    Written,
    errors_at,
    register_writer,
    written,
)
from evalgebra.data.classifiers import Classifier
from evalgebra.data.columns import Categorical
from evalgebra.data.formulas import Formula
from evalgebra.data.keys import Key
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import Estimand
from evalgebra.estimands.grouped import classification
from evalgebra.estimands.grouped.adjusted_means import AdjustedMean, SameAcross
from evalgebra.estimands.grouped.classification import Place
from evalgebra.estimands.grouped.frequencies import CellFit, CellShares
from evalgebra.estimands.grouped.margins import CellMean, Margin
from evalgebra.estimands.grouped.tallies import cells_of
from evalgebra.families.family import (
    TEST_OF,
    Family,
    PrivateFamily,
    PrivateTabular,
    Tabular,
)

M_co = TypeVar("M_co", bound=Family | PrivateFamily, covariant=True)
"""What one cell is: a mean, raw or private."""

Level: TypeAlias = Key | tuple[Key, Key]
"""A key, or a range by its label, its low end or both ends."""
Keys: TypeAlias = Mapping[Any, Level]


def margin_of(cells: Analysis) -> Margin:
    assert isinstance(cells._question, Margin)
    return cells._question


class _Classified(Analysis):
    __slots__ = ()

    def margin(self, *columns: str | Formula) -> Self:
        """The cells of these columns alone, each pooled over the others. `estimate` lists them."""
        cells = margin_of(self)
        axes = classification.axes_of(cells.by, cells.axes, columns)
        classification.check_discrete(cells.by, axes, "margin", "make it a term of a model")
        return type(self)(attrs.evolve(cells, axes=axes))

    def _place(self, mapping: Keys | None, keys: Mapping[str, Level], method: str) -> Place:
        cells = margin_of(self)
        return classification.place_of(cells.by, cells.axes, mapping, keys, method)

    def _share(self, category: Key) -> Margin:
        cells = margin_of(self)
        column = cells_of(cells.source).column
        assert isinstance(column, Categorical)
        position = Classifier(column.name, column.categories).position(category)
        return attrs.evolve(cells, category=position)


class CellsOfMeans(_Classified, Generic[M_co]):
    __slots__ = ()

    def cell(self, mapping: Keys | None = None, /, **keys: Level) -> M_co:
        """The mean of those with these keys, pooled over any other column."""
        cells, place = margin_of(self), self._place(mapping, keys, "cell")
        return self._mean(CellMean(cells.source, place=place, category=cells.category))

    def adjusted(self, mapping: Keys | None = None, /, **keys: Level) -> M_co:
        """The mean that this group would have, if its mix of the other columns were everyone's.

        It weights the group's mean in each stratum by that stratum's share of the people in this
        data. The interval widens by the share of any stratum where the group is missing or tiny.
        """
        return self._mean(AdjustedMean(margin_of(self), self._place(mapping, keys, "adjusted")))

    def _mean(self, estimand: Estimand) -> M_co:
        raise NotImplementedError


class RawCells(_Classified, Tabular):
    __slots__ = ()

    if not TYPE_CHECKING:

        def same_across(self, *args, **kwargs):
            raise IllTyped(f"{self!r} has no raw e-value; write .private(cost).same_across(...)")


class ReleasedCells(_Classified, PrivateTabular):
    __slots__ = ()

    @overload
    def same_across(self, column: str | Formula) -> PrivateEValue[Unnamed]: ...
    @overload
    def same_across(self, column: str | Formula, *, hypothesis: type[H]) -> PrivateEValue[H]: ...
    def same_across(
        self, column: str | Formula, *, hypothesis: type[Hypothesis] | None = None
    ) -> PrivateEValue[Any]:
        """The e-value against the null that, within every stratum of the other columns, all levels
        of this column have the same mean or frequencies.

        It is valid with sparse cells and confounded strata. It is strongest where one level differs
        from the rest in the same direction throughout.
        """
        cells = margin_of(self)
        (axis,) = classification.axes_of(cells.by, cells.axes, [column])
        return private_leaf(SameAcross(cells, axis), hypothesis)


def _question(section: str, method: str, kind: ValueType, **others: ValueType) -> Form:
    """The form that calls a method of the cells which ``of`` names."""

    def build(argument: Any, of: object, **options: object) -> object:
        if not (isinstance(of, _Classified) and hasattr(of, method)):
            needs = {"share": "frequencies", "adjusted": "a mean or a share"}.get(method, "cells")
            raise InvalidEntry(f"must name {needs}, given with by = {{ ... }} and a cost", "of")
        with errors_at(method):
            return getattr(of, method)(*(argument if kind is LIST else [argument]), **options)

    return Form(section, build, **{method: kind}, of=QUANTITY, **others)


_MARGIN, _SHARE = _question("quantities", "margin", LIST), _question("quantities", "share", KEY)
_CELL, _ADJUSTED = (_question("quantities", method, TABLE) for method in ("cell", "adjusted"))
_SAME_ACROSS = _question("tests", "same_across", TEXT, hypothesis=HYPOTHESIS)


def _written_margin(cells: Margin) -> Written:
    if cells != (whole := Margin.whole(cells.source, cells.category)):
        return _MARGIN([cells.by[axis].name for axis in cells.axes], of=whole)
    if cells.category is None:
        return written(cells.source)
    return _SHARE(getattr(cells.column, "true", None), of=cells.source)


register_writer(Margin, _written_margin)
register_writer(
    CellMean, lambda of: _CELL(classification.keys_at(of.cells.by, of.place), of=of.cells)
)
register_writer(
    CellShares,
    lambda of: _CELL(classification.keys_at(cells_of(of.source).by, of.place), of=of.source),
)
register_writer(CellFit, lambda fit: TEST_OF(fit.family, equals=fit.probabilities))
register_writer(
    AdjustedMean, lambda of: _ADJUSTED(classification.keys_at(of.cells.by, of.place), of=of.cells)
)
register_writer(SameAcross, lambda test: _SAME_ACROSS(test.cells.by[test.axis].name, of=test.cells))
