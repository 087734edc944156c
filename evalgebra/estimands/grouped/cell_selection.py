"""Parse, check and print the columns of ``.by(...)``, and the keys that pick out its cells.

An *axis* is a column's position in ``by``, and a *level* is a key's or a range's position in its
column. Nodes store these positions, and not the names.
"""

from __future__ import annotations

import keyword
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from evalgebra import _checks
from evalgebra._text import abridged
from evalgebra.algebra.quantity_wording import in_a_list
from evalgebra.data.formula_tree import alias_of
from evalgebra.data.formulas import Formula
from evalgebra.data.grouping_columns import Classifier, Continuous, Ranges, classifier
from evalgebra.data.keys import Key, show_key
from evalgebra.data.slice_wording import Selection

Levels: TypeAlias = Iterable[Key] | Ranges | Continuous
Columns: TypeAlias = Mapping[Any, Levels]
"""Its keys are names or formulas. They are typed `Any` because `Mapping` is invariant in them."""
GroupingColumns: TypeAlias = tuple[Classifier, ...]
FixedLevels: TypeAlias = tuple[tuple[int, int], ...]
"""Pairs of an axis and a level, which pick out the cells that have them all. Nodes store them in a
field called ``place``."""

MOST_COLUMNS = 16


def argument_pairs(
    mapping: object, keywords: Mapping[str, Any], method: str
) -> list[tuple[Any, Any]]:
    """The columns and values that were passed to ``method``, in a mapping or as keywords."""
    if mapping is not None and not isinstance(mapping, Mapping):
        example = "sex=[0, 1]" if method == "by" else "sex=0"
        raise TypeError(
            f"{method}() takes keywords or one mapping, not {_checks.described(mapping)}; "
            f"write .{method}({example})"
        )
    return [*(mapping or {}).items(), *keywords.items()]


def parse_by(mapping: Columns | None, keywords: Mapping[str, Levels]) -> GroupingColumns:
    pairs = argument_pairs(mapping, keywords, "by")
    if not 1 <= len(pairs) <= MOST_COLUMNS:
        raise ValueError(
            f"by() needs from 1 to {MOST_COLUMNS} columns, each with its keys or Ranges, "
            "as in .by(sex=[0, 1])"
        )
    by = tuple(classifier(*pair) for pair in pairs)
    spellings = [name for each in by for name in {each.name, str(each.column)}]
    if len(set(spellings)) < len(spellings):
        raise ValueError("name each column of by() once; a column or an alias is given twice")
    return by


def parse_columns(
    by: GroupingColumns, allowed: Sequence[int], columns: Iterable[object]
) -> tuple[int, ...]:
    """The axes of some columns, given by name, alias or formula. They must be in ``allowed``."""
    names = {by[axis].name: axis for axis in allowed}
    formulas, axes = {str(by[axis].column): axis for axis in allowed}, []
    for column in columns:
        if not isinstance(column, str | Formula):
            raise TypeError(f"columns are named one by one, not by {_checks.described(column)}")
        known = formulas | names if isinstance(column, str) else formulas
        if str(column) not in known:
            listed = ", ".join(map(repr, names if isinstance(column, str) else known)) or "none"
            raise ValueError(f"these cells have no column {str(column)!r}; they have {listed}")
        axes.append(known[str(column)])
    if len(set(axes)) < len(axes):
        raise ValueError("one column is named twice; name each once")
    return tuple(axes)


def parse_keys(
    by: GroupingColumns,
    allowed: Sequence[int],
    mapping: object,
    keys: Mapping[str, Any],
    method: str,
) -> FixedLevels:
    pairs = argument_pairs(mapping, keys, method)
    axes = parse_columns(by, allowed, (column for column, _ in pairs))
    levels = (level for _, level in pairs)
    return tuple(sorted((a, by[a].position(level)) for a, level in zip(axes, levels, strict=True)))


def check_levels(by: GroupingColumns, allowed: Iterable[int], fixed: FixedLevels) -> None:
    """Refuse an axis or a level that the release lacks, which a damaged ledger might name."""
    axes = [axis for axis, _ in fixed]
    if axes != sorted(set(axes) & set(allowed)) or any(not 0 <= i < len(by[a]) for a, i in fixed):
        raise ValueError("a cell names a column or a level that its cells do not have")


def check_axes(by: GroupingColumns, allowed: Iterable[int], axes: Iterable[int]) -> None:
    check_levels(by, allowed, tuple((axis, 0) for axis in sorted(axes)))


def label(by: GroupingColumns, fixed: Iterable[tuple[int, int]]) -> str:
    """A cell's label, such as ``active=1, age=[18, 40)``."""
    return ", ".join(f"{column_label(by[axis])}={by[axis].labels[level]}" for axis, level in fixed)


def selections(by: GroupingColumns, fixed: FixedLevels) -> tuple[Selection, ...]:
    return tuple(Selection(column_label(by[axis]), by[axis].labels[level]) for axis, level in fixed)


def left_out_note(by: GroupingColumns, shown: Container[int]) -> tuple[str, ...]:
    """A note on who is in no cell. It skips the columns whose levels the result itself shows."""
    names = [each.name for axis, each in enumerate(by) if axis not in shown]
    if not names:
        return ()
    return (f"leaving out anyone whose {in_a_list(names, 'or')} is missing or not listed",)


def column_label(each: Classifier) -> str:
    return each.name if isinstance(each.column, str) or alias_of(each.column) else f"({each.name})"


def key_of(classifier: Classifier, level: int) -> Key:
    """A level as a caller names it: its key, or the label of its range."""
    levels = classifier.levels
    return levels[level] if isinstance(levels, tuple) else classifier.labels[level]


def keys_at(by: GroupingColumns, fixed: FixedLevels) -> dict[str, Key]:
    """The keyword arguments that pick out these cells."""
    return {by[axis].name: key_of(by[axis], level) for axis, level in fixed}


def check_discrete(by: GroupingColumns, axes: Iterable[int], method: str, remedy: str) -> None:
    """Refuse to stratify by a continuous column, which has no strata."""
    if names := [by[axis].name for axis in axes if by[axis].is_continuous]:
        raise ValueError(f"{remedy}; {method}() needs levels, and {names[0]} is continuous")


def format_keywords(pairs: Sequence[tuple[object, str]]) -> str:
    """Arguments as keywords, or as one mapping if some name cannot be a keyword."""
    if all(isinstance(n, str) and n.isidentifier() and not keyword.iskeyword(n) for n, _ in pairs):
        return ", ".join(f"{name}={value}" for name, value in pairs)
    return "{" + ", ".join(f"{name!r}: {value}" for name, value in pairs) + "}"


def format_keys(by: GroupingColumns, fixed: FixedLevels) -> str:
    return format_keywords([(name, show_key(key)) for name, key in keys_at(by, fixed).items()])


def format_margin(by: GroupingColumns, axes: Iterable[int]) -> str:
    return f".margin({', '.join(repr(by[axis].name) for axis in axes)})"


def format_by(by: GroupingColumns) -> str:
    def levels(each: Classifier) -> str:
        if not isinstance(each.levels, tuple):
            return repr(each.levels)
        return f"[{', '.join(abridged(map(show_key, each.levels)))}]"

    return f".by({format_keywords([(each.column, levels(each)) for each in by])})"
