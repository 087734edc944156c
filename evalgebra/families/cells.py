"""The methods that cells of means and of frequencies share, with their study-file forms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias, overload

import attrs

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, PrivateEValue, private_leaf
from evalgebra.algebra.nulls import H, Hypothesis, Unnamed
from evalgebra.algebra.study_file_schema import (
    BOOLEAN,
    HYPOTHESIS,
    KEY,
    LIST,
    NUMBER,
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
from evalgebra.data.formula_parser import parse_formula
from evalgebra.data.formula_tree import Variable, alias_of, study_file_text, with_alias
from evalgebra.data.formulas import Formula, col
from evalgebra.data.grouping_columns import Classifier, Continuous, Ranges
from evalgebra.data.keys import Key
from evalgebra.errors import IllTyped
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.adjusted_means import AdjustedMean, SameAcross
from evalgebra.estimands.grouped.cell_selection import FixedLevels, GroupingColumns, Levels
from evalgebra.estimands.grouped.life_table import LifeTable
from evalgebra.estimands.grouped.marginal_tables import CellFit, CellMean, CellShares, Margin
from evalgebra.estimands.grouped.survival import Curves
from evalgebra.estimands.grouped.tallies import cell_tally_of
from evalgebra.families.family import TEST_OF, PrivateTabular, Tabular

Level: TypeAlias = Key | tuple[Key, Key]
"""A key, or a range that is named by its label, its lower edge or both edges."""
Keys: TypeAlias = Mapping[Any, Level]


def margin_of(cells: Analysis) -> Margin:
    """The node behind public cells. Its ``axes`` are the positions in ``by`` of their columns."""
    assert isinstance(cells._question, Margin)
    return cells._question


class CellMethods(Analysis):
    def margin(self, *columns: str | Formula) -> Self:
        """The cells of these columns alone, each pooled over the other columns.

        Parameters
        ----------
        *columns : str or Formula
            Columns that were given to ``.by(...)`` with keys or `Ranges`.

        Returns
        -------
        Self
            Coarser cells of the same release. `estimate` gives their `Table`.

        Raises
        ------
        ValueError
            If a column does not classify these cells, or is `Continuous`.
        """
        cells = margin_of(self)
        axes = cell_selection.parse_columns(cells.by, cells.axes, columns)
        cell_selection.check_discrete(cells.by, axes, "margin", "make it a term of a model")
        return type(self)(attrs.evolve(cells, axes=axes))

    def _fixed_levels(
        self, mapping: Keys | None, keys: Mapping[str, Level], method: str
    ) -> FixedLevels:
        cells = margin_of(self)
        return cell_selection.parse_keys(cells.by, cells.axes, mapping, keys, method)


class RawCellMethods(CellMethods, Tabular):
    if not TYPE_CHECKING:

        def same_across(self, *args, **kwargs) -> NoReturn:
            """Raise `TypeError`. Call ``.private(cost)`` first, since this test cannot be raw."""
            raise IllTyped(
                f"write .private(cost).same_across(...); {_checks.described(self)} has no raw "
                "e-value"
            )


class PrivateCellMethods(CellMethods, PrivateTabular):
    @overload
    def same_across(self, column: str | Formula) -> PrivateEValue[Unnamed]: ...
    @overload
    def same_across(self, column: str | Formula, *, hypothesis: type[H]) -> PrivateEValue[H]: ...
    def same_across(
        self, column: str | Formula, *, hypothesis: type[Hypothesis] | None = None
    ) -> PrivateEValue[Any]:
        """The e-value against no association between a column and the outcome.

        The null is that, within every stratum of the other columns, all levels of this column have
        the same mean or frequencies. The test is valid with sparse cells and confounded strata. It
        is strongest where one level differs from the rest in the same direction throughout. For an
        unstratified test, write ``cells.margin(column).same_across(column)``.

        Parameters
        ----------
        column : str or Formula
            A column that was given to ``.by(...)`` with keys or `Ranges`.
        hypothesis : subclass of Hypothesis, optional
            As in `Family.at_most`.

        Returns
        -------
        PrivateEValue
            It costs nothing beyond the release of the cells.

        Raises
        ------
        ValueError
            If the column does not classify these cells.
        """
        cells = margin_of(self)
        (axis,) = cell_selection.parse_columns(cells.by, cells.axes, [column])
        return private_leaf(SameAcross(cells, axis), hypothesis)


# The rest of this file reads and writes cells and their methods in a study file.
def _read_by(table: Mapping[str, Any]) -> dict[str | Formula, Levels]:
    columns: dict[str | Formula, Levels] = {}
    for name, value in table.items():
        entry = dict(value) if isinstance(value, dict) else {"keys": value}
        is_formula = entry.get("formula") is True
        if type(entry.get("formula")) is bool:
            del entry["formula"]
        column: str | Formula = parse_formula(name) if is_formula else name
        if "alias" in entry:
            column = (col(column) if isinstance(column, str) else column).alias(entry.pop("alias"))
        columns[column] = _read_levels(name, {} if value == "continuous" else entry)
    return columns


def _read_levels(name: str, entry: dict[str, Any]) -> Levels:
    if entry.keys() <= CONTINUOUS_KEYS:
        if not {"low", "high"} <= entry.keys():
            raise ValueError(
                f"give {name!r} public bounds, as in {{ low = 18, high = 90 }}; only a column of "
                "numbers in a policy's codebook has default ones"
            )
        return Continuous(**entry)
    (kind, listed), *others = entry.items()
    if kind in ("keys", "ranges") and isinstance(listed, list) and not others:
        return Ranges(listed) if kind == "ranges" else listed
    problem = f"must be {BY.description}, and {name!r} is not given so"
    if not others and kind not in ("keys", "ranges"):
        problem += f'; if this is one name, put it in quotes, as in "{name}.{kind}"'
    raise ValueError(problem)


def _write_by(by: GroupingColumns) -> dict[str, object]:
    def entry(each: Classifier) -> object:
        options: dict[str, object] = {} if isinstance(each.column, str) else {"formula": True}
        if alias := alias_of(each.column):
            options["alias"] = alias
        if isinstance(each.levels, Continuous):
            return options | attrs.asdict(each.levels, filter=lambda a, value: value != a.default)
        if isinstance(each.levels, Ranges):
            return options | {"ranges": list(each.levels.edges)}
        return options | {"keys": list(each.levels)} if options else list(each.levels)

    def key(column: Variable) -> str:
        return str(column) if isinstance(column, str) else study_file_text(with_alias(column, None))

    return {key(each.column): entry(each) for each in by}


CONTINUOUS_KEYS = attrs.fields_dict(Continuous).keys()
BY = ValueType(
    "a table such as { sex = [0, 1], age = { ranges = [18, 40, 65] }, "
    "bmi = { low = 18, high = 50 } }",
    (dict,),
    _read_by,
    _write_by,
)
_CELLS_IN_WORDS = "cells, given with by = { ... } and a cost"
_LIFE_TABLE_IN_WORDS = "a life table, given with survival = ..."


def method_form(method: str, kind: ValueType, needs: str = _LIFE_TABLE_IN_WORDS) -> Form:
    """The form that calls a method on the quantity named by ``of``, which ``needs`` describes."""

    def build(argument: Any, of: object) -> object:
        if kind is BOOLEAN:
            if not argument:
                raise InvalidEntry("can only be true", method)
            return call_method(of, method, needs)
        return call_method(of, method, needs, *(argument if kind is LIST else [argument]))

    return Form("quantities", build, **{method: kind}, of=QUANTITY)


def call_method(of: object, method: str, needs: str, *arguments: object, **options: object) -> Any:
    """Call a method of the quantity that a study names, and report any error at its key."""
    if not hasattr(of, method):
        raise InvalidEntry(f"must name {needs}", "of")
    with errors_at(method):
        return getattr(of, method)(*arguments, **options)


def _same_across_from_study(column: str, of: object, hypothesis: object = None) -> object:
    return call_method(of, "same_across", _CELLS_IN_WORDS, column, hypothesis=hypothesis)


MARGIN = method_form("margin", LIST, f"a life table or {_CELLS_IN_WORDS}")
CELL = method_form("cell", TABLE, f"a life table or {_CELLS_IN_WORDS}")
ADJUSTED = method_form("adjusted", TABLE, "a model of a mean, or the cells of a mean or a share")
_SHARE = method_form("share", KEY, "frequencies, given with by = { ... } and a cost")
_RISK = method_form("risk", NUMBER)
_SAME_ACROSS = Form(
    "tests", _same_across_from_study, same_across=TEXT, of=QUANTITY, hypothesis=HYPOTHESIS
)


def _written_margin(cells: Margin) -> Written:
    if cells != (whole := Margin.whole(cells.source, cells.category)):
        return MARGIN([cells.by[axis].name for axis in cells.axes], of=whole)
    if cells.category is None:
        return written(cells.source)
    if isinstance(table := cell_tally_of(cells.source), LifeTable):
        return _RISK(table.edges[cells.category], of=Curves(cells.source, cells.axes))
    return _SHARE(getattr(cells.column, "true", None), of=cells.source)


def _written_cell(mean: CellMean) -> Written:
    if isinstance(table := cell_tally_of(mean.source), LifeTable) and mean.category is not None:
        return _RISK(table.edges[mean.category], of=Curves(mean.source, axes=(), place=mean.place))
    return CELL(cell_selection.keys_at(table.by, mean.place), of=mean.cells)


register_writer(Margin, _written_margin)
register_writer(CellMean, _written_cell)
register_writer(
    CellShares,
    lambda of: CELL(cell_selection.keys_at(cell_tally_of(of.source).by, of.place), of=of.source),
)
register_writer(CellFit, lambda fit: TEST_OF(fit.family, equals=fit.probabilities))
register_writer(
    AdjustedMean, lambda of: ADJUSTED(cell_selection.keys_at(of.cells.by, of.place), of=of.cells)
)
register_writer(SameAcross, lambda test: _SAME_ACROSS(test.cells.by[test.axis].name, of=test.cells))
