"""Parse a study's quantities, tests and results, and decide which of them to run.

An entry is a named TOML table, such as [tests.NAME]. A `Reference` is a key that names another.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, cast

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, Expression, RawExpression
from evalgebra.algebra.nodes import walk
from evalgebra.algebra.nulls import Hypothesis
from evalgebra.algebra.results.result import Result
from evalgebra.algebra.study_file_schema import (
    BETS,
    COLUMN,
    COST,
    DISTRIBUTION,
    FORMS,
    HYPOTHESIS,
    NUMBER,
    REFERABLE_SECTIONS,
    RELEASE,
    Form,
    Reference,
    ValueType,
)
from evalgebra.families.cells import BY
from evalgebra.inference.budget_shares import Paper, allocate
from evalgebra.inference.table_one import LABELLED_COLUMNS, RELEASES
from evalgebra.spec.parser.costs_and_distributions import read_bets, read_cost, read_distribution
from evalgebra.spec.parser.slices_and_columns import SlicesAndColumns
from evalgebra.spec.parser.toml_table import TomlTable, in_dependency_order

_ALLOCATE = {"cost": COST, "weights": ValueType("a table such as { survival = 2 }", (dict,))}
_ADD_COST = "add cost = { epsilon = 1 } or the like"


class Expressions:
    """The expressions of a study. Each is built once, however many others use it.

    The type of an expression is known only once the file is read, so it is annotated as ``Any``.
    """

    def __init__(self, study: TomlTable, data: SlicesAndColumns) -> None:
        self._study, self._data = study, data
        self._hypotheses = _hypotheses(study)
        self._built: dict[str, dict[str, Any]] = {section: {} for section in REFERABLE_SECTIONS}
        self._uses: dict[str, dict[str, list[str]]] = {}
        """For each entry of a section, the entries of the same section that it is made of."""
        self._named_tests: set[str] = set()
        """The tests that any other entry refers to."""
        self._needs_costs = "allocate" not in study
        """With [allocate], results may be raw, and then each get a fraction of its total cost."""
        for section in REFERABLE_SECTIONS:
            entries = {entry.name: entry for entry in study.entries(section)}
            forms = {name: _form_of(entry, section) for name, entry in entries.items()}
            uses = self._uses[section] = {n: _uses(e, forms[n]) for n, e in entries.items()}
            ordered = in_dependency_order(entries, uses)
            # Entries that use no other are built first, so that an error can suggest any of them.
            for entry in sorted(ordered, key=lambda each: bool(uses[each.name])):
                self._built[section][entry.name] = self._build(entry, forms[entry.name])

    def resolve(self, entry: TomlTable, key: str, kind: Reference) -> Any:
        """The expression or expressions that a key names. A result may name only private ones."""
        built = self._built[kind.section]
        # An entry in the same section may not be built yet, but its name can still be suggested.
        known = self._study.table(kind.section).values if entry.section == kind.section else built
        if kind.only is not None:
            known = {name: each for name, each in built.items() if kind.only(each)}
        names = _names(entry, key)
        if kind.section == "tests":
            self._named_tests.update(names)
        is_result = entry.section not in REFERABLE_SECTIONS
        must_be_private = entry.section == "monitors" or (is_result and self._needs_costs)
        for name in names:
            entry.find(key, known, kind.noun, name)
            if must_be_private and not built[name]._question.releases:
                raise entry.error(
                    f"the {kind.noun} {name!r} is not private; "
                    "give it a cost, as in cost = { epsilon = 1 }",
                    key,
                )
        return built[names[0]] if isinstance(entry[key], str) else [built[n] for n in names]

    def _build(self, entry: TomlTable, form: Form) -> Any:
        if self._needs_costs and "cost" in form.required and not entry.given("cost", "releases"):
            raise entry.missing("cost", _ADD_COST)
        arguments = {
            key: self._argument(entry, key, kind)
            for key, kind in form.arguments.items()
            if key in entry or key in form.required
        }
        with entry.locating_errors():
            built = form.build(arguments.pop(form.name), **arguments)
        return _with_cost(entry, built) if RELEASE.keys() <= form.keys.keys() else built

    def _argument(self, entry: TomlTable, key: str, kind: ValueType) -> object:
        if kind is COLUMN:
            return self._data.column(entry, key)
        if kind is LABELLED_COLUMNS:
            return self._data.labelled_columns(entry, key)
        if kind is RELEASES:
            return [_release_options(entry, key, each) for each in entry[key]]
        if kind is HYPOTHESIS:
            return entry.find(key, self._hypotheses, "hypothesis")
        if kind is BETS:
            return read_bets(entry.table(key))
        if kind is DISTRIBUTION:
            return read_distribution(entry.table(key))
        with entry.locating_errors(key):
            if isinstance(kind, Reference):
                return kind.read(self.resolve(entry, key, kind))
            value = self._data.with_default_bounds(entry, key) if kind is BY else entry[key]
            return kind.read(value)

    def to_run(self) -> Mapping[str, Expression[Result]]:
        """Build the results, and return those that the study runs, by name."""
        study = self._study
        results = {entry.name: self._built["tests"][entry.name] for entry in study.entries("tests")}
        for section in (each for each in FORMS if each not in REFERABLE_SECTIONS):
            for entry in study.entries(section):
                result = self._build(entry, _form_of(entry, section))
                if results.setdefault(entry.name, result) is not result:
                    raise entry.error("another test or result has this name; rename one")
        allocated = self._allocate(results) if "allocate" in study else None
        results |= allocated or {}
        to_run = self._listed_in_run(results) if "run" in study else self._run_by_default(results)
        return to_run if allocated is None else allocated.copy_with(to_run)

    def _allocate(self, results: Mapping[str, Analysis]) -> Paper[str]:
        """Divide the total cost among the results to run that have none. A `Paper` holds them."""
        study, entry = self._study, self._study.table("allocate").check(_ALLOCATE)
        if "run" in study:
            to_run = {n: study.find("run", results, "result", n) for n in study.names("run")}
        else:
            to_run = {n: each for n, each in results.items() if n not in self._named_tests}
        raw = {name: each for name, each in to_run.items() if isinstance(each, RawExpression)}
        if not raw:
            raise entry.error("remove this, or add a result that has no cost of its own")
        if "cost" not in entry:
            raise entry.missing("cost", _ADD_COST)
        cost, weights = read_cost(entry.table("cost")), entry.table("weights").check_values(NUMBER)
        for name, weight in weights.values.items():
            weights.find(name, raw, "result that shares the total and is called", name)
            with weights.locating_errors(name):
                _checks.positive(weight, "a weight")
        with entry.locating_errors():
            return cast(Paper[str], allocate(raw, cost, weights.values))

    def _listed_in_run(self, results: Mapping[str, Analysis]) -> dict[str, Expression[Result]]:
        listed = {}
        for name in self._study.names("run"):
            result = self._study.find("run", results, "result", name)
            if not isinstance(result, Expression):
                raise self._study.error(f"the test {name!r} is not private; give it a cost", "run")
            listed[name] = result
        return listed

    def _run_by_default(self, results: Mapping[str, Analysis]) -> dict[str, Expression[Result]]:
        """Every private expression, apart from the tests that monitors run on batches."""
        private = {name: each for name, each in results.items() if isinstance(each, Expression)}
        used = self._with_tests_used(private)
        for entry in self._study.entries("tests"):
            if entry.name not in used and self._needs_costs:
                raise entry.error(
                    "is not private, and is part of no private test; give it or its quantity a "
                    "cost, as in cost = { epsilon = 1 }"
                )
        monitored = self._with_tests_used(entry["of"] for entry in self._study.entries("monitors"))
        return {name: each for name, each in private.items() if name not in monitored}

    def _with_tests_used(self, names: Iterable[str]) -> set[str]:
        return set(walk(names, lambda name: self._uses["tests"].get(name, ())))


def _form_of(entry: TomlTable, section: str) -> Form:
    forms = FORMS[section]
    return forms[entry.form_name({name: form.keys for name, form in forms.items()})]


def _names(entry: TomlTable, key: str) -> list[str]:
    return [entry[key]] if isinstance(entry[key], str) else entry.names(key)


def _uses(entry: TomlTable, form: Form) -> list[str]:
    """The entries of its own section that an entry refers to."""
    return [
        name
        for key, kind in form.arguments.items()
        if key in entry and isinstance(kind, Reference) and kind.section == form.section
        for name in _names(entry, key)
    ]


def _hypotheses(study: TomlTable) -> dict[str, type[Hypothesis]]:
    names = study.names("hypotheses") if "hypotheses" in study else []
    with study.locating_errors("hypotheses"):
        return {name: type(_checks.text(name, "a name"), (Hypothesis,), {}) for name in names}


def _release_options(entry: TomlTable, key: str, values: object) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise entry.error(f"must be {RELEASES.description}", key)
    options = TomlTable(values, (*entry.path, key)).check(RELEASE)
    return values | {"cost": read_cost(options.table("cost"))}


def _with_cost(entry: TomlTable, value: Any) -> Any:
    """Return ``value.private(...)`` if the entry has a cost, and otherwise the value itself."""
    options = entry.given("mechanism", "temper", "label")
    if "cost" not in entry:
        for key in options:
            raise entry.error("has no effect without a cost; put it beside the cost", key)
        return value
    if value._question.releases:
        raise entry.error("what this is made of already has a cost; keep one of the two", "cost")
    if not hasattr(value, "private"):
        raise entry.error("belongs to what this is made of; move it there", "cost")
    cost = read_cost(entry.table("cost"))
    with entry.locating_errors():
        return value.private(cost, **options)
