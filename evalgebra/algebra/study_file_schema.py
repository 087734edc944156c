"""The tools with which each family declares how it is written in a study file.

A `Form` maps the keys of a TOML table to the arguments of a public function. `register_writer`
gives the reverse: the form and the arguments that build a node. The ``spec`` package reads and
writes study files from these declarations alone.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs

from evalgebra.algebra.nodes import N, Node
from evalgebra.algebra.releases import Release
from evalgebra.data.formula_parser import parse_formula
from evalgebra.data.formula_tree import Variable, alias_of, study_file_text, with_alias
from evalgebra.data.formulas import Formula
from evalgebra.errors import EvalgebraError, SpecError
from evalgebra.privacy.mechanisms import calibrate


def _identity(value: object) -> object:
    return value


@attrs.frozen(eq=False)
class ValueType:
    """The type of a key's value. Types are matched exactly, so that ``true`` is not a number."""

    description: str
    types: tuple[type, ...]
    read: Callable[[Any], object] = _identity
    """Converts the file's value to the argument. An error that it raises is reported at the key."""
    write: Callable[[Any], object] = _identity


@attrs.frozen(eq=False)
class Reference(ValueType):
    """The name of another entry, or a list of names.

    Reading replaces each name with its expression, and writing replaces each node with its name.
    """

    section: str = attrs.field(kw_only=True)
    noun: str = attrs.field(kw_only=True)
    """The noun in a message such as "there is no test 'name'"."""
    only: Callable[[Any], bool] | None = attrs.field(default=None, kw_only=True)
    """A filter on the entries of the section that may be named. None allows them all."""


Schema: TypeAlias = Mapping[str, ValueType]
"""The keys that a TOML table may have."""

TEXT = ValueType("text in quotes", (str,))
NUMBER = ValueType("a number, without quotes", (int, float))
WHOLE = ValueType("a whole number, without quotes", (int,))
BOOLEAN = ValueType("true or false, without quotes", (bool,))
KEY = ValueType("text, a number or a date", (str, int, float, bool, dt.date))
LIST = ValueType("a list in [brackets]", (list,))
TABLE = ValueType("a table", (dict,))


def _read_variable(value: str | dict[str, str]) -> str | Formula:
    if isinstance(value, str):
        return value
    if value.keys() - {"alias"} != {"formula"}:
        raise ValueError(f"must be {VARIABLE.description}")
    formula = parse_formula(value["formula"])
    return formula.alias(value["alias"]) if "alias" in value else formula


def _write_variable(variable: Variable) -> str | dict[str, str]:
    if alias := alias_of(variable):
        return {"formula": study_file_text(with_alias(variable, None)), "alias": alias}
    return variable if isinstance(variable, str) else {"formula": study_file_text(variable)}


# Any text can be a column's name, so a formula is marked by the key ``formula``.
VARIABLE = ValueType(
    'text in quotes, or a table such as { formula = "bmi >= 30" }',
    (str, dict),
    _read_variable,
    _write_variable,
)

# ``spec/`` parses these, since they need the rest of the study or have keys of their own.
COLUMN = attrs.evolve(TEXT)
HYPOTHESIS = attrs.evolve(TEXT)
BETS = ValueType("a table such as { c = 0.2 }", (dict,), write=attrs.asdict)
DISTRIBUTION = ValueType(
    'a table such as { distribution = "norm", loc = 0, scale = 1 }',
    (dict,),
    write=lambda given: {"distribution": given.name, **dict(given.parameters)},
)
COST = ValueType(
    "a table such as { epsilon = 1 } or { order = 2, epsilon = 0.5 }", (dict,), write=attrs.asdict
)

QUANTITY = Reference(TEXT.description, (str,), section="quantities", noun="quantity")
TEST = Reference(TEXT.description, (str,), section="tests", noun="test")
TESTS = Reference(LIST.description, (list,), section="tests", noun="test")

RELEASE = {"cost": COST, "mechanism": TEXT, "temper": BOOLEAN, "label": TEXT}
"""The keys that make an entry private, which are the arguments of ``.private(...)``."""

REFERABLE_SECTIONS = "quantities", "tests"
"""The sections whose entries can be referred to by name. The remaining sections hold results."""

_RESULTS = "descriptions", "estimates", "p_values", "discoveries", "intervals", "predictors"

FORMS: dict[str, dict[str, Form]] = {section: {} for section in (*REFERABLE_SECTIONS, *_RESULTS)}
"""Every form, by section and then by name. Results are reported in the order of these sections."""


class Form:
    """One kind of table in a section, which is recognised by its first key.

    ``build`` receives the first key's value by position, and the other keys by name. A key may be
    left out if its argument has a default. A form that takes a column also has the key ``in``,
    which names its slice. A form that can be made private has the keys in `RELEASE`.
    """

    def __init__(self, section: str, build: Callable[..., object], /, **keys: ValueType) -> None:
        self.section, self.build, self.arguments = section, build, keys
        self.name, *others = keys
        parameters = inspect.signature(build).parameters
        named = (parameters[key] for key in others if key in parameters)
        self.required = {self.name, *(each.name for each in named if each.default is each.empty)}
        self.keys = {self.name: keys[self.name]}
        if COLUMN in keys.values():
            self.keys["in"] = TEXT
        self.keys |= keys
        if section in REFERABLE_SECTIONS:
            self.keys |= RELEASE
        elif "in" in self.keys:
            self.keys |= RELEASE
            self.required.add("cost")
        if FORMS.setdefault(section, {}).setdefault(self.name, self) is not self:
            raise ValueError(f"[{section}] already has a form called {self.name!r}")

    def __call__(self, first: object, /, **others: object) -> Written:
        return Written(self, {self.name: first, **others})


class Written(NamedTuple):
    """A form with the arguments that build some node. Arguments that are None are not written."""

    form: Form
    values: Mapping[str, Any]

    def plus(self, **values: object) -> Written:
        return Written(self.form, {**self.values, **values})


_WRITERS: dict[type[Node], Callable[[Any], Written]] = {}


def register_writer(kind: type[N], writer: Callable[[N], Written]) -> None:
    """Declare how a class is written. A subclass does not inherit the writer."""
    _WRITERS[kind] = writer


def written(node: Node) -> Written:
    """How a study file writes this node."""
    if type(node) not in _WRITERS:
        raise SpecError(
            f"{node!r} calls a Python function, which a study file cannot; leave it out"
        )
    return _WRITERS[type(node)](node)


def _with_cost(release: Release) -> Written:
    default = calibrate(release.cost, "auto", release.calibration.parts)
    return written(release.statistic).plus(
        cost=release.cost,
        mechanism=None if release.law == default.law else release.law,
        temper=None if release.temper else False,
        label=release.label,
    )


register_writer(Release, _with_cost)


class InvalidEntry(ValueError):
    """A mistake in a table of a study file. ``keys`` locates it within the table."""

    def __init__(self, message: str, *keys: str) -> None:
        super().__init__(message)
        self.keys = keys


@contextlib.contextmanager
def errors_at(*keys: str) -> Iterator[None]:
    """Turn the library's errors inside the block into an `InvalidEntry` at these keys."""
    try:
        yield
    except (SpecError, InvalidEntry):
        raise
    except (EvalgebraError, ValueError, TypeError, OverflowError) as error:
        raise InvalidEntry(str(error), *keys) from error


def one_of(keys: Collection[str], given: Collection[str]) -> str:
    """The one of ``keys`` that is given. Raises `InvalidEntry` if there are none or several."""
    present = [key for key in keys if key in given]
    if len(present) != 1:
        conflict = f", not {' and '.join(present)}" if present else ""
        raise InvalidEntry(f"needs exactly one of the keys {', '.join(keys)}{conflict}")
    return present[0]
