"""Write a `Study` as the text of a study file."""

from __future__ import annotations

import datetime as dt
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import attrs

from evalgebra.algebra.expressions import test_of
from evalgebra.algebra.nodes import Node, walk
from evalgebra.algebra.question_nodes import Test
from evalgebra.algebra.study_file_schema import (
    COLUMN,
    DISTRIBUTION,
    HYPOTHESIS,
    RELEASE,
    VARIABLE,
    Reference,
    written,
)
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, batch_of
from evalgebra.data.formula_tree import Derived, Variable, alias_of, is_condition, study_file_text
from evalgebra.data.keys import Key
from evalgebra.data.slice_filters import Between, FairPart, Part, Step, Where
from evalgebra.errors import SpecError
from evalgebra.families.distributions import Distribution
from evalgebra.inference.budget_shares import Paper
from evalgebra.inference.table_one import LABELLED_COLUMNS
from evalgebra.planning.simulated_cells import CENSORING
from evalgebra.runtime.evaluator import private_question
from evalgebra.spec.data_files import FileSource, file_of, options_of
from evalgebra.spec.study_settings import (
    ByLevel,
    CellTruth,
    LinearPredictor,
    Planning,
    VaryingDistribution,
    columns_read,
)
from evalgebra.spec.toml_syntax import STUDY_FORMAT, sections, toml_key, toml_pairs, toml_value

if TYPE_CHECKING:
    from evalgebra.spec.study import Study

Fields: TypeAlias = dict[str, Any]
"""The keys and values of one TOML table. A key whose value is None is not written."""


def write_study(study: Study) -> str:
    questions = {name: private_question(each) for name, each in study.expressions.items()}
    allocation: Fields | None = None  # `allocate` returns a Paper, which remembers its arguments
    if isinstance(allocated := study.expressions, Paper) and allocated.is_intact:
        questions |= {name: each._question for name, each in allocated.questions.items()}
        weights = {name: weight for name, weight in allocated.weights.items() if weight != 1}
        allocation = {"cost": attrs.asdict(allocated.cost), "weights": weights or None}
    monitored = [settings.test for settings in study.monitors.values()]
    columns = [c for each in (*study.expressions.values(), *monitored) for c in columns_read(each)]
    datasets = [*study.data, *(column.dataset for column in columns)]
    writer = _Writer(taken=[*questions, *(dataset.name for dataset in datasets)])

    for dataset, source in study.data.items():
        writer.add_file(dataset, source)
    for name, question in questions.items():
        writer.add_expression(question, name)
    for name, settings in study.monitors.items():
        writer.set_read_options(settings.dataset, settings.options)
        fields: Fields = {"of": writer.add_expression(test_of(settings.test))}
        fields |= attrs.asdict(settings, filter=attrs.filters.exclude("test", "options"))
        writer.add("monitors", fields, name)
    for name, planning in study.planning.items():
        writer.add("planning", _planning(planning, writer), name)

    top_level = {
        "format": STUDY_FORMAT,
        "title": study.title,
        "budget": attrs.asdict(study.budget),
        "allocate": allocation,
        "ledger": None if study.ledger is None else study.ledger.as_posix(),
        "strict": study.strict or None,
        "hypotheses": list(writer.hypotheses) or None,
        "run": list(questions),
    }
    blocks = [toml_pairs(top_level)]
    for section, tables in writer.sections.items():
        for name, table in tables.items():
            blocks.append([f"[{section}.{toml_key(name)}]", *toml_pairs(table)])
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


class _Entry(NamedTuple):
    """A node to write as one table, and its test's hypothesis, which is repeated on each leaf."""

    node: Node
    hypothesis: str | None = None

    @classmethod
    def of(cls, node: Node, inherited: str | None = None) -> _Entry:
        if isinstance(node, Test):
            return cls(node.term, None if node.hypothesis is None else node.hypothesis.name)
        return cls(node, inherited)

    def references(self, kind: Reference, value: Any) -> list[_Entry]:
        """The entries that one key of this table names."""
        inherited = self.hypothesis if kind.section == "tests" else None
        nodes = [value] if isinstance(value, Node) else value
        return [_Entry.of(node, inherited) for node in nodes]

    def all_references(self) -> Iterator[_Entry]:
        form, values = written(self.node)
        for key, value in values.items():
            if value is not None and isinstance(kind := form.keys[key], Reference):
                yield from self.references(kind, value)


class _Writer:
    """Collects a file's tables. The methods that add a table return its name.

    Equal tables are written once, and generated names avoid those that are ``taken``.
    """

    def __init__(self, taken: Iterable[str]) -> None:
        self.sections: dict[str, dict[str, Fields]] = {section: {} for section in sections()}
        self.hypotheses: dict[str, None] = {}
        self._taken = set(taken)
        self._numbers: defaultdict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
        self._table_names: dict[tuple[str, str], str] = {}
        self._part_names: dict[tuple[str, tuple[Key, ...]], list[str]] = {}
        self._read_options: dict[str, Mapping[str, Any]] = {}

    def add(self, section: str, table: Fields, name: str | None = None) -> str:
        """Add a table, whose name by default is made from its first key."""
        identity = section, toml_value(table)
        if name is None:
            stem = "test" if section == "tests" else next(iter(table))
            name = self._table_names.get(identity) or self._unused_name(stem)
        self._table_names.setdefault(identity, name)
        self.sections[section][name] = table
        return name

    def _unused_name(self, stem: str) -> str:
        names = (f"{stem}_{number}" for number in self._numbers[stem])
        return next(name for name in names if name not in self._taken)

    def add_expression(self, node: Node, name: str | None = None) -> str:
        """Add a table for a node, after those of the nodes that it is made of."""
        # Equal nodes may differ in .alias(), so their table names are kept for one expression.
        names: dict[_Entry, str] = {}
        root = _Entry.of(node)
        for entry in walk([root], _Entry.all_references):
            names[entry] = self._add_entry(entry, names, name if entry is root else None)
        return names[root]

    def _add_entry(self, entry: _Entry, names: Mapping[_Entry, str], name: str | None) -> str:
        form, values = written(entry.node)
        if entry.hypothesis is not None and form.keys.get("hypothesis") is HYPOTHESIS:
            self.hypotheses[entry.hypothesis] = None
            before_cost = {key: value for key, value in values.items() if key not in RELEASE}
            values = {**before_cost, "hypothesis": entry.hypothesis, **values}
        table: Fields = {}
        for key, value in values.items():
            if value is None:
                continue
            kind = form.keys[key]
            if kind is COLUMN:
                table |= {key: self.add_column(value), "in": self.add_slice(value.dataset)}
            elif kind is LABELLED_COLUMNS:
                table[key] = {label: self.add_column(column) for label, column in value.items()}
                table["in"] = self.add_slice(next(iter(value.values())).dataset)
            elif isinstance(kind, Reference):
                named = [names[each] for each in entry.references(kind, value)]
                table[key] = named[0] if isinstance(value, Node) else named
            else:
                table[key] = kind.write(value)
        return self.add(form.section, table, name)

    def add_file(self, dataset: Dataset, source: FileSource) -> None:
        table, path = self._dataset_table(dataset), PurePath(file_of(source).path).as_posix()
        if (batch := batch_of(dataset)) is None:
            table["data"] = path
        else:
            table.setdefault("batches", {})[batch] = path
        self.set_read_options(dataset, options_of(source))

    def set_read_options(self, dataset: Dataset, options: Mapping[str, Any]) -> None:
        if self._read_options.setdefault(dataset.name, options) != options:
            raise SpecError(
                f"in a study file, all the files of {dataset.name!r} have the same read options"
            )
        self._dataset_table(dataset).update(options)

    def _dataset_table(self, dataset: Dataset) -> Fields:
        table = self.sections["datasets"].setdefault(dataset.name, {"unit": dataset.unit})
        if table["unit"] != dataset.unit:
            raise SpecError(f"two datasets are called {dataset.name!r}; give both the same unit")
        return table

    def add_column(self, column: Column) -> str:
        table = {type(column).__name__.lower(): VARIABLE.write(column.name)}
        table |= attrs.asdict(column, filter=attrs.filters.exclude("dataset", "name"))
        return self.add("columns", table)

    def add_slice(self, dataset: Dataset) -> str:
        """Add one table for each step of a slice, since their order matters."""
        self._dataset_table(dataset)
        name = dataset.name
        if (batch := batch_of(dataset)) is not None:
            name = self.add("slices", {"batch": batch, "of": name})
        for step in dataset.steps:
            name = self._add_step(name, step)
        return name

    def _add_step(self, parent: str, step: Step) -> str:
        table: Fields
        match step:
            case Where(str(column), key, listed=False):
                table = {"where": {column: key}}
            case Where(Derived() as test, 0 | 1) if is_condition(test) and test.operator != "~":
                table = {"filter": study_file_text(test if step.key else Derived("~", (test,)))}
            case Between(variable, low, high):
                ends = [_date_if_midnight(low), _date_if_midnight(high)]
                if isinstance(variable, str) and alias_of(variable) is None:
                    table = {"between": {variable: ends}}
                else:
                    table = {"between": {"formula": study_file_text(variable), "range": ends}}
            case Where(variable, key):
                return self._add_partition(parent, variable, (key,))[0]
            case Part(variable, keys, index):
                return self._add_partition(parent, variable, keys)[index]
            case FairPart(variable, keys, index, time):
                rule: Fields = {"shared": "drop"}  # for a person who has rows in several parts
                if time is not None:
                    rule = {"shared": "earliest", "time": VARIABLE.write(time)}
                return self._add_partition(parent, variable, keys, **rule)[index]
            case _:
                raise SpecError(f"{repr(step)[1:]} is a monitor's own step; write the monitor")
        return self.add("slices", table | {"of": parent})

    def _add_partition(
        self, parent: str, variable: Variable, keys: tuple[Key, ...], **rule: object
    ) -> list[str]:
        table = {"column": VARIABLE.write(variable), "of": parent}
        identity = toml_value(table | rule), keys
        if identity not in self._part_names:
            names = self._part_names[identity] = [self._unused_name("part") for _ in keys]
            table |= {"keys": keys, "names": names} | rule
            self.add("partitions", table, self._unused_name("partition"))
        return self._part_names[identity]


def _date_if_midnight(end: float | dt.datetime) -> float | dt.date:
    return end.date() if isinstance(end, dt.datetime) and end.time() == dt.time.min else end


def _planning(planning: Planning, writer: _Writer) -> Fields:
    truth: dict[str, Fields] = {}
    proportions: Fields = {}
    covariates: Fields = {}
    for column, assumed in planning.truth.items():
        if isinstance(column, str):
            (proportions if isinstance(assumed, tuple) else covariates)[column] = _truth(assumed)
        else:
            columns = truth.setdefault(writer.add_slice(column.dataset), {})
            columns[writer.add_column(column)] = _truth(assumed)
    table = attrs.asdict(
        planning, recurse=False, filter=lambda field, value: value != field.default
    )
    if not isinstance(planning.size, int | None):
        table["size"] = {writer.add_slice(each): size for each, size in planning.size.items()}
    table[CENSORING] = covariates.pop(CENSORING, None)
    return table | {"truth": truth, "shares": proportions or None, "covariates": covariates or None}


def _truth(assumed: CellTruth) -> object:
    if isinstance(assumed, LinearPredictor):
        return attrs.asdict(assumed, filter=attrs.filters.exclude("factors"))
    if isinstance(assumed, VaryingDistribution):
        parameters = {key: _truth(value) for key, value in assumed.parameters.items()}
        return {"distribution": assumed.name, **parameters}
    if isinstance(assumed, ByLevel):
        return {"by": assumed.by, "each": list(map(_truth, assumed.truths.values()))}
    return DISTRIBUTION.write(assumed) if isinstance(assumed, Distribution) else assumed
