"""A formula as it is stored: a syntax tree. Releases with different trees are charged separately.

A formula has a float64 value for each row, or for each person, and a condition's value is 0 or 1.
Each operation is rounded as IEEE 754 says. Its result is missing if an operand is missing, or if it
is undefined: a division by 0, the log of 0 or less, ``inf - inf``. The exceptions are
``is_missing``, ``fill_missing``, ``false & missing`` (false), ``true | missing`` (true), and the
`PERSON_AGGREGATES`, which skip missing rows and are missing if all the person's rows are.

One date minus another is a number of days, and two dates can be compared. Only the table says
whether a column holds dates or numbers, so ``end - start`` is one formula for both.
"""

from __future__ import annotations

import datetime as dt
import functools
import re
from typing import Literal, TypeAlias

import attrs

from evalgebra._checks import show
from evalgebra.data.keys import Key, show_key

MAX_DEPTH = 64
MAX_OPERATIONS = 256

Operator: TypeAlias = Literal[
    "+", "-", "*", "/", "abs", "log", "clip", "fill_missing",
    "<", "<=", ">", ">=", "==", "!=", "is_in", "is_missing", "&", "|", "~",
    "sum", "mean", "min", "max", "any", "is_time",
]  # fmt: skip
"""``is_time`` tests whether a value is a date. Only internal checks use it. It is not stored."""

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
PERSON_AGGREGATES = ("sum", "mean", "min", "max", "any")
_LOGICAL = ("&", "|", "~", "any")
_CAN_RETURN_DATE = ("fill_missing", "min", "max")
_CAN_TAKE_DATE = ("-", *COMPARISONS, *_CAN_RETURN_DATE)

AliasStyle: TypeAlias = Literal["omitted", "substituted", "declared"]
"""How to print an aliased formula: the formula alone, the alias alone, or ``alias(x, 'name')``."""

LOGICAL_WORDS = {"|": "or", "&": "and", "~": "not"}
RESERVED_WORDS = frozenset({*LOGICAL_WORDS.values(), "in", "true", "false", "True", "False"})
PRECEDENCE = {"|": 1, "&": 2, "~": 3, **dict.fromkeys(COMPARISONS, 4)}
PRECEDENCE |= {"+": 5, "-": 5, "*": 6, "/": 6}
"""How tightly each operator binds in a formula's text."""


@attrs.frozen(repr=False, cache_hash=True)
class Derived:
    """A formula: an operator on columns (given by name), constants and other formulas."""

    operator: Operator
    operands: tuple[Operand, ...]
    keys: tuple[Key, ...] = ()
    """The values that ``is_in`` matches."""
    alias: str | None = attrs.field(default=None, eq=False, metadata={"stored": False})
    """A name for results to print. It is not part of the formula's identity."""

    def __reduce__(self) -> tuple[type[Derived], tuple[object, ...]]:
        return Derived, (self.operator, self.operands, self.keys, self.alias)

    def __attrs_post_init__(self) -> None:
        if self.depth > MAX_DEPTH or self.size > MAX_OPERATIONS:
            raise ValueError(
                f"a formula may hold at most {MAX_OPERATIONS} operations, nested {MAX_DEPTH} deep"
            )
        for operand in self.operands:
            if self.operator in _LOGICAL and not is_condition(operand):
                raise TypeError(
                    f"{self.operator} needs conditions, but {text_of(operand)} is a number; "
                    "compare it with something, and put each comparison in parentheses"
                )
            if self.operator in (*COMPARISONS, "abs", "log", "clip") and is_condition(operand):
                raise TypeError(
                    f"{self.operator} needs numbers, but {text_of(operand)} is a condition; "
                    "put each comparison in parentheses, and join them with & or |"
                )
        if any(map(is_date, self.operands)) and not (
            self.operator in _CAN_TAKE_DATE and all(map(may_be_date, self.operands))
        ):
            raise TypeError(f"{self} mixes a date with numbers; subtract two dates to get days")
        per_person = [is_person_level(x) for x in self.operands if isinstance(x, str | Derived)]
        if self.operator in PERSON_AGGREGATES and any(per_person):
            raise TypeError(f"{self.operands[0]} is already one value for each person")
        if any(per_person) and not all(per_person):
            raise TypeError(
                f"{self} mixes a person's one value with the values of their rows; "
                "give each column its own sum(), mean(), max() or any()"
            )

    @functools.cached_property
    def depth(self) -> int:
        return 1 + max((each.depth for each in self.subformulas), default=0)

    @functools.cached_property
    def size(self) -> int:
        return 1 + sum(each.size for each in self.subformulas)

    @property
    def subformulas(self) -> list[Derived]:
        return [each for each in self.operands if isinstance(each, Derived)]

    def __str__(self) -> str:
        """The text that `evalgebra.data.formula_parser.parse_formula` reads back."""
        return self._text("omitted")

    def _text(self, aliases: AliasStyle) -> str:
        name, (first, *others) = self.operator, self.operands
        precedence, text = _precedence(self), functools.partial(text_of, aliases=aliases)
        if name == "is_in":
            subject, keys = text(first, precedence + 1), ", ".join(map(_key_literal, self.keys))
            is_one_text_or_date = len(self.keys) == 1 and not isinstance(self.keys[0], float)
            return f"{subject} == {keys}" if is_one_text_or_date else f"{subject} in [{keys}]"
        if name == "~":
            return f"not {text(first, PRECEDENCE['+'])}"
        if name in PRECEDENCE:
            left, right = text(first, precedence), text(others[0], precedence + 1)
            return f"{left} {LOGICAL_WORDS.get(name, name)} {right}"
        return f"{name}({', '.join(map(text, self.operands))})"

    def __repr__(self) -> str:
        name, (first, *others) = self.operator, map(_as_python, self.operands)
        if name == "is_in":
            keys = ", ".join(map(show, self.keys))
            return f"{first}.is_in([{keys}])"
        if name == "~":
            return f"~{first}"
        if name in PRECEDENCE:
            return f"{first} {name} {others[0]}"
        return f"{first}.{name}({', '.join(others)})"


Variable: TypeAlias = str | Derived
"""A column's name, or a formula in its place."""

Operand: TypeAlias = str | Derived | float | dt.datetime


class AliasedName(str):
    """A column's name with an alias. It equals the plain name, and is stored as that."""

    alias: str


def with_alias(variable: Variable, alias: str | None) -> Variable:
    if isinstance(variable, Derived):
        return attrs.evolve(variable, alias=alias)
    if alias is None:
        return str(variable)
    name = AliasedName(variable)
    name.alias = alias
    return name


def alias_of(value: object) -> str | None:
    return value.alias if isinstance(value, AliasedName | Derived) else None


def label_of(variable: Variable) -> str:
    """What a result calls a column or a formula: its text, with aliases where it has them."""
    if isinstance(variable, str):
        return alias_of(variable) or str(variable)
    return text_of(variable, aliases="substituted")


def is_condition(operand: Operand) -> bool:
    """Whether every value is 0, 1 or missing, whatever the table holds."""
    if not isinstance(operand, Derived):
        return False
    if operand.operator == "fill_missing":
        filled, filler = operand.operands
        return is_condition(filled) and (filler in (0.0, 1.0) or is_condition(filler))
    return operand.operator in (*COMPARISONS, *_LOGICAL, "is_in", "is_missing")


def may_be_date(operand: Operand) -> bool:
    """Whether the result would be a date, supposing that its columns hold dates."""
    if isinstance(operand, Derived):
        return operand.operator in _CAN_RETURN_DATE and all(map(may_be_date, operand.operands))
    return isinstance(operand, str | dt.datetime)


def is_date(operand: Operand) -> bool:
    """Whether a date constant forces the result to be a date."""
    if isinstance(operand, Derived):
        return operand.operator in _CAN_RETURN_DATE and any(map(is_date, operand.operands))
    return isinstance(operand, dt.datetime)


def is_person_level(operand: Operand) -> bool:
    """Whether this has one value for each person, and not one for each row."""
    if not isinstance(operand, Derived):
        return False
    # Subformulas are all per row or all per person, so it is enough to test the first.
    first = operand.subformulas[:1]
    return operand.operator in PERSON_AGGREGATES or any(map(is_person_level, first))


def names_in(operand: Operand) -> tuple[str, ...]:
    """The columns of the table that an operand reads, each once."""
    if not isinstance(operand, Derived):
        return (str(operand),) if isinstance(operand, str) else ()
    return tuple(dict.fromkeys(name for each in operand.operands for name in names_in(each)))


def _precedence(formula: Derived) -> int:
    return PRECEDENCE.get("==" if formula.operator == "is_in" else formula.operator, 9)


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, quote * 2) + quote


def _key_literal(key: Key) -> str:
    if isinstance(key, dt.date):
        return f"date('{key.isoformat()}')"
    return _quoted(key, "'") if isinstance(key, str) else show(key)


def text_of(operand: Operand, least_precedence: int = 0, *, aliases: AliasStyle = "omitted") -> str:
    """An operand as text, in parentheses if it binds less tightly than ``least_precedence``."""
    if aliases != "omitted" and isinstance(operand, str | Derived) and (alias := alias_of(operand)):
        if aliases == "substituted":
            return alias
        arguments = text_of(with_alias(operand, None), aliases=aliases), _quoted(alias, "'")
        return f"alias({', '.join(arguments)})"
    if isinstance(operand, Derived):
        text = operand._text(aliases)
        return f"({text})" if _precedence(operand) < least_precedence else text
    if isinstance(operand, str):
        is_bare = re.fullmatch(r"[^\W\d]\w*", operand) and operand not in RESERVED_WORDS
        return str(operand) if is_bare else _quoted(operand, "`")
    return show_key(operand)


def study_file_text(variable: Variable) -> str:
    """A formula as text that keeps its aliases when it is parsed."""
    return text_of(variable, aliases="declared")


def _as_python(operand: Operand) -> str:
    if isinstance(operand, Derived):
        return f"({operand!r})" if operand.operator in PRECEDENCE else repr(operand)
    return f"col({operand!r})" if isinstance(operand, str) else text_of(operand)
