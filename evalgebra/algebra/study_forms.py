"""How a family is written in a study file. Each declares its form beside its own code.

A `Form` is a call of a public function, with a key for each argument. `register_writer` says
which call makes a node. From these, ``spec/`` reads and writes every table, and the tests check the
manual.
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
from evalgebra.data.formulas import Formula
from evalgebra.errors import EvalgebraError, SpecError
from evalgebra.privacy.mechanisms import calibrate


def _same(value: object) -> object:
    return value


@attrs.frozen(eq=False)
class ValueType:
    """What a key holds. Types are matched exactly, so that ``true`` is not a number."""

    description: str
    types: tuple[type, ...]
    read: Callable[[Any], object] = _same
    """From the file's value to the argument. A refusal is blamed on the key."""
    write: Callable[[Any], object] = _same


@attrs.frozen(eq=False)
class Reference(ValueType):
    """The name of another entry, or a list of names. It is read as expressions, and written from
    their nodes."""

    section: str = attrs.field(kw_only=True)
    noun: str = attrs.field(kw_only=True)
    """What completes "there is no ... 'name'"."""
    only: Callable[[Any], bool] | None = attrs.field(default=None, kw_only=True)
    """Which entries of the section can be named, if not all."""


Schema: TypeAlias = Mapping[str, ValueType]
"""The keys that a table may have."""

TEXT = ValueType("text in quotes", (str,))
NUMBER = ValueType("a number, without quotes", (int, float))
WHOLE = ValueType("a whole number, without quotes", (int,))
TRUTH = ValueType("true or false, without quotes", (bool,))
KEY = ValueType("text, a number or a date", (str, int, float, bool, dt.date))
LIST = ValueType("a list in [brackets]", (list,))
TABLE = ValueType("a table", (dict,))


def _read_variable(value: str | dict[str, str]) -> str | Formula:
    if isinstance(value, str):
        return value
    if list(value) != ["formula"]:
        raise ValueError(f"must be {VARIABLE.description}")
    return parse_formula(value["formula"])


# Any text can be a column's name, so a formula has to say that it is one.
VARIABLE = ValueType(
    'text in quotes, or a table such as { formula = "bmi >= 30" }',
    (str, dict),
    _read_variable,
    lambda variable: variable if isinstance(variable, str) else {"formula": str(variable)},
)

# These need the rest of the study, or have keys of their own, so ``spec/`` reads them.
COLUMN = attrs.evolve(TEXT)
HYPOTHESIS = attrs.evolve(TEXT)
BETS = ValueType("a table such as { c = 0.2 }", (dict,), write=attrs.asdict)
DISTRIBUTION = ValueType(
    'a table such as { distribution = "norm", loc = 0, scale = 1 }',
    (dict,),
    write=lambda law: {"distribution": law.name, **dict(law.parameters)},
)
COST = ValueType(
    "a table such as { epsilon = 1 } or { order = 2, epsilon = 0.5 }", (dict,), write=attrs.asdict
)

QUANTITY = Reference(TEXT.description, (str,), section="quantities", noun="quantity")
TEST = Reference(TEXT.description, (str,), section="tests", noun="test")
TESTS = Reference(LIST.description, (list,), section="tests", noun="test")

RELEASE = {"cost": COST, "mechanism": TEXT, "temper": TRUTH, "label": TEXT}

PARTS = "quantities", "tests"
"""The sections that others refer to. An entry of any other section is a result."""

FORMS: dict[str, dict[str, Form]] = {
    section: {}
    for section in (*PARTS, "estimates", "p_values", "discoveries", "intervals", "predictors")
}
"""By section, in the order in which results are reported, and then by name."""


class Form:
    """One kind of table in a section. Its first key names it.

    ``build`` is given the first key's value by position, and the other keys by name. A key may be
    left out if its argument has a default. ``in`` comes with a column, and ``cost`` with anything
    that can be raw.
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
        if section in PARTS:
            self.keys |= RELEASE
        elif "in" in self.keys:
            self.keys |= RELEASE
            self.required.add("cost")
        if FORMS.setdefault(section, {}).setdefault(self.name, self) is not self:
            raise ValueError(f"[{section}] already has a form called {self.name!r}")

    def __call__(self, first: object, /, **others: object) -> Written:
        return Written(self, {self.name: first, **others})


class Written(NamedTuple):
    """The arguments with which a form gives some node. One that is None is left out."""

    form: Form
    values: Mapping[str, Any]

    def plus(self, **values: object) -> Written:
        return Written(self.form, {**self.values, **values})


_WRITERS: dict[type[Node], Callable[[Any], Written]] = {}


def register_writer(kind: type[N], how: Callable[[N], Written]) -> None:
    """Say how exactly this class is written. A subclass means something else, so needs its own."""
    _WRITERS[kind] = how


def written(node: Node) -> Written:
    if type(node) not in _WRITERS:
        raise SpecError(
            f"{node!r} calls a Python function, which a study file cannot; leave it out"
        )
    return _WRITERS[type(node)](node)


def _with_cost(release: Release) -> Written:
    automatic = calibrate(release.cost, "auto", release.calibration.parts).law
    return written(release.statistic).plus(
        cost=release.cost,
        mechanism=None if release.law == automatic else release.law,
        temper=None if release.temper else False,
        label=release.label,
    )


register_writer(Release, _with_cost)


class InvalidEntry(ValueError):
    """A refusal that is blamed on a key of the table, and not on the whole table."""

    def __init__(self, message: str, *keys: str) -> None:
        super().__init__(message)
        self.keys = keys


@contextlib.contextmanager
def errors_at(*keys: str) -> Iterator[None]:
    """Attach the library's own refusals to a key."""
    try:
        yield
    except (SpecError, InvalidEntry):
        raise
    except (EvalgebraError, ValueError, TypeError, OverflowError) as error:
        raise InvalidEntry(str(error), *keys) from error


def one_of(keys: Collection[str], given: Collection[str]) -> str:
    present = [key for key in keys if key in given]
    if len(present) != 1:
        found = f", not {' and '.join(present)}" if present else ""
        raise InvalidEntry(f"needs exactly one of the keys {', '.join(keys)}{found}")
    return present[0]
