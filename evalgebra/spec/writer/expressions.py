"""Write a study's quantities, tests and results. A `Form` lists the keys of one kind of entry."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from evalgebra.algebra.nodes import Node, rewrite, walk
from evalgebra.algebra.question_nodes import Test
from evalgebra.algebra.study_file_forms import (
    COLUMN,
    HYPOTHESIS,
    RELEASE,
    Reference,
    ValueType,
    written,
)
from evalgebra.data.formula_tree import Derived, with_alias
from evalgebra.inference.table_one import LABELLED_COLUMNS
from evalgebra.spec.writer.slices_and_columns import DataWriter
from evalgebra.spec.writer.toml_document import Document, Fields


class _Item(NamedTuple):
    """A node to write as one table, and its test's hypothesis, which is repeated on each leaf."""

    node: Node
    hypothesis: str | None = None

    @classmethod
    def of(cls, node: Node, inherited: str | None = None) -> _Item:
        if isinstance(node, Test):
            return cls(node.term, None if node.hypothesis is None else node.hypothesis.name)
        return cls(node, inherited)


class ExpressionWriter:
    def __init__(self, document: Document, data: DataWriter) -> None:
        self._document, self._data = document, data
        self._names: dict[_Item, str] = {}
        self.hypotheses: dict[str, None] = {}

    def add(self, node: Node, name: str | None = None) -> str:
        """Write a node after its parts, without recursion, and with each shared part only once."""
        # Equal nodes may have different aliases (display names for columns), so names are reset
        # for each expression. Within an expression, equal nodes share the first one's table.
        root, self._names = _Item.of(rewrite(node, _without_inner_aliases)), {}
        for item in walk(self._unnamed_parts(root), self._unnamed_parts):
            self._names[item] = self._add_table(item, None)
        return self._add_table(root, name)

    def _unnamed_parts(self, item: _Item) -> Iterator[_Item]:
        form, values = written(item.node)
        for key, value in values.items():
            if value is not None and isinstance(kind := form.keys[key], Reference):
                yield from (part for part in _parts(item, kind, value) if part not in self._names)

    def _add_table(self, item: _Item, name: str | None) -> str:
        form, values = written(item.node)
        if item.hypothesis is not None and form.keys.get("hypothesis") is HYPOTHESIS:
            self.hypotheses[item.hypothesis] = None
            own = {key: value for key, value in values.items() if key not in RELEASE}
            values = {**own, "hypothesis": item.hypothesis, **values}
        table: Fields = {}
        for key, value in values.items():
            if value is not None:
                table |= self._fields(item, key, form.keys[key], value)
        return self._document.add(form.section, table, name)

    def _fields(self, item: _Item, key: str, kind: ValueType, value: Any) -> Fields:
        if kind is COLUMN:
            return self._data.column(key, value)
        if kind is LABELLED_COLUMNS:
            named = {label: self._data.column_name(column) for label, column in value.items()}
            return {key: named, "in": self._data.slice_name(next(iter(value.values())).dataset)}
        if isinstance(kind, Reference):
            names = [self._names[part] for part in _parts(item, kind, value)]
            return {key: names[0] if isinstance(value, Node) else names}
        return {key: kind.write(value)}


def _without_inner_aliases(value: object) -> object:
    """A file keeps only the alias of a whole formula."""
    if not isinstance(value, Derived):
        return value
    plain = (with_alias(x, None) if isinstance(x, str | Derived) else x for x in value.operands)
    return attrs.evolve(value, operands=tuple(plain))


def _parts(item: _Item, kind: Reference, value: Any) -> list[_Item]:
    inherited = item.hypothesis if kind.section == "tests" else None
    return [_Item.of(node, inherited) for node in ([value] if isinstance(value, Node) else value)]
