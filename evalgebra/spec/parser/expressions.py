"""Parse a study's quantities, tests and results. A `Form` lists the keys of one kind of entry."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.nulls import Hypothesis
from evalgebra.algebra.study_file_forms import (
    BETS,
    BUILDING_BLOCKS,
    COLUMN,
    DISTRIBUTION,
    FORMS,
    HYPOTHESIS,
    RELEASE,
    Form,
    Reference,
    ValueType,
)
from evalgebra.families.cells import BY
from evalgebra.inference.table_one import LABELLED_COLUMNS, RELEASES
from evalgebra.spec.parser.costs_and_distributions import read_bets, read_cost, read_distribution
from evalgebra.spec.parser.dependency_order import in_dependency_order
from evalgebra.spec.parser.slices_and_columns import Declarations
from evalgebra.spec.parser.toml_table import TomlTable


class Expressions:
    """The expressions of a study. Each is built once, however many others use it.

    The type of an expression is known only once the file is read, so it is annotated as ``Any``.
    """

    def __init__(self, study: TomlTable, data: Declarations) -> None:
        self._study, self._data = study, data
        self._hypotheses = _hypotheses(study)
        self.built: dict[str, dict[str, Any]] = {section: {} for section in BUILDING_BLOCKS}
        self.uses: dict[str, dict[str, list[str]]] = {}
        """For each entry of a section, the entries of the same section that it is made of."""
        self.named: set[tuple[str, str]] = set()
        """The section and name of each entry that another refers to."""
        self._needs_costs = "allocate" not in study
        for section in BUILDING_BLOCKS:
            entries = {entry.name: entry for entry in study.entries(section)}
            forms = {name: _form_of(entry, section) for name, entry in entries.items()}
            uses = self.uses[section] = {n: _uses(e, forms[n]) for n, e in entries.items()}
            # Entries that use no other are built first, so that an error can suggest any of them.
            for entry in sorted(
                in_dependency_order(entries, uses), key=lambda each: bool(uses[each.name])
            ):
                self.built[section][entry.name] = self._build(entry, forms[entry.name])

    def results(self) -> Iterator[tuple[TomlTable, Analysis]]:
        for section in FORMS:
            if section not in BUILDING_BLOCKS:
                for entry in self._study.entries(section):
                    yield entry, self._build(entry, _form_of(entry, section))

    def resolve(self, entry: TomlTable, key: str, kind: Reference) -> Any:
        """The expression or expressions that a key names. A result may name only private ones."""
        built = self.built[kind.section]
        # An entry in the same section may not be built yet, but its name can still be suggested.
        known = self._study.table(kind.section).values if entry.path[0] == kind.section else built
        if kind.only is not None:
            known = {name: each for name, each in built.items() if kind.only(each)}
        names = _names(entry, key)
        for name in names:
            entry.find(key, known, kind.noun, name)
            self.named.add((kind.section, name))
            needs_cost = self._needs_costs or entry.path[0] == "monitors"
            if (
                needs_cost
                and entry.path[0] not in BUILDING_BLOCKS
                and not built[name]._question.releases
            ):
                raise entry.error(
                    f"the {kind.noun} {name!r} is not private; "
                    "give it a cost, as in cost = { epsilon = 1 }",
                    key,
                )
        return built[names[0]] if isinstance(entry[key], str) else [built[n] for n in names]

    def _build(self, entry: TomlTable, form: Form) -> Any:
        if self._needs_costs and "cost" in form.required and not entry.given("cost", "releases"):
            raise entry.error("this key is missing; add cost = { epsilon = 1 } or the like", "cost")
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
            return kind.read(self._data.with_bounds(entry, key) if kind is BY else entry[key])


def _form_of(entry: TomlTable, section: str) -> Form:
    forms = FORMS[section]
    return forms[entry.variant({name: form.keys for name, form in forms.items()})]


def _names(entry: TomlTable, key: str) -> list[str]:
    return [entry[key]] if isinstance(entry[key], str) else entry.names(key)


def _uses(entry: TomlTable, form: Form) -> list[str]:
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
