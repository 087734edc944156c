"""Parse a formula from text, such as ``bmi >= 30 and sex == 'F'``. Nothing is ever executed.

Python's own parser is unsuitable: it binds ``&`` tighter than ``>=``, changes the Unicode form of
names, and has no way to write a name with a space.
"""

from __future__ import annotations

import datetime as dt
import itertools
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from evalgebra import _checks
from evalgebra.data.formula_tree import (
    COMPARISONS,
    LOGICAL_WORDS,
    MAX_DEPTH,
    PERSON_AGGREGATES,
    PRECEDENCE,
    RESERVED_WORDS,
)
from evalgebra.data.formulas import Formula, Logical, col, condition_of
from evalgebra.data.keys import Key

MAX_LENGTH = 100_000

_Parsed: TypeAlias = Formula | Key | list[Key]

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*+(?:\.\w++(?!\s*\())*+)
      | (?P<column>`(?:[^`]|``)*+`)
      | (?P<text>'(?:[^']|'')*+'|"(?:[^"]|"")*+")
      | (?P<symbol>[<>=!]=|\*\*|[-+*/^<>&|~()\[\],.])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_SYMBOL_OF_WORD = {word: symbol for symbol, word in LOGICAL_WORDS.items()} | {"in": "in"}
_TOP_PRECEDENCE = max(PRECEDENCE.values()) + 1
_INFIX: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne, "&": operator.and_, "|": operator.or_,
}  # fmt: skip
_ARITY = dict.fromkeys(["abs", "log", "is_missing", *PERSON_AGGREGATES], 1)
_ARITY |= {"fill_missing": 2, "is_in": 2, "alias": 2, "clip": 3}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse_formula(text: str) -> Formula:
    """Parse a formula from its text. This is the inverse of ``str``.

    >>> parse_formula("log(`hourly wage`) > 2 & region in ['north', 'east']")
    (col('hourly wage').log() > 2) & col('region').is_in(['east', 'north'])
    """
    if len(_checks.text(text, "a formula")) > MAX_LENGTH:
        raise ValueError(f"a formula may have at most {MAX_LENGTH:,} characters")
    parser = _Parser(text)
    formula = parser.expression()
    if parser.next.kind != "end":
        raise parser.syntax_error("an operator")
    return _formula(formula, "a formula")


class _Parser:
    """A precedence-climbing parser. It builds `Formula` objects, which check their operands."""

    def __init__(self, text: str) -> None:
        tokens = map(_token, _TOKEN.finditer(text))
        self._tokens = itertools.chain(tokens, itertools.repeat(_Token("end", "", 0)))
        self.next, self._depth = next(self._tokens), 0

    def expression(self, least_precedence: int = 0) -> _Parsed:
        self._depth += 1
        # Printing can put parentheses around every operand.
        if self._depth > 2 * MAX_DEPTH + 4:
            raise ValueError(f"a formula may be nested at most {MAX_DEPTH} deep")
        left = self._operand()
        while self.next.kind == "symbol" and self.next.text in (*_INFIX, "in"):
            precedence = PRECEDENCE.get(self.next.text, PRECEDENCE["=="])
            if precedence < least_precedence:
                break
            left = _infix(self._take().text, left, self.expression(precedence + 1))
        self._depth -= 1
        return left

    def _operand(self) -> _Parsed:
        if self._accept("~"):
            return ~_logical(self.expression(PRECEDENCE["~"]), "not")
        if self._accept("-"):
            return _infix("*", -1.0, self.expression(_TOP_PRECEDENCE))
        value = self._atom()
        while self._accept("."):
            if self.next.kind != "name":
                raise self.syntax_error("a function's name")
            name = self._take().text
            self._expect("(")
            value = _call(name, [value, *self._items(")")])
        if self._accept("**") or self._accept("^"):
            power: Any = self.expression(_TOP_PRECEDENCE)
            value = _formula(value, "the base of a power") ** power
        return value

    def _atom(self) -> _Parsed:
        if self._accept("("):
            value = self.expression()
            self._expect(")")
            return value
        if self._accept("["):
            items = self._items("]")
            keys = [item for item in items if isinstance(item, str | float | dt.date)]
            if len(keys) < len(items):
                raise TypeError("a list holds numbers, dates or text, and text goes in quotes")
            return keys
        if self.next.kind in ("symbol", "other", "end"):
            raise self.syntax_error("a column, a number or text")
        kind, text, _ = self._take()
        if kind == "number":
            return float(text)
        if kind in ("text", "column"):
            inside = text[1:-1].replace(text[0] * 2, text[0])
            return inside if kind == "text" else col(inside)
        if text in RESERVED_WORDS:
            return float(text.lower() == "true")
        return _call(text, self._items(")")) if self._accept("(") else col(text)

    def _items(self, closing: str) -> list[_Parsed]:
        items: list[_Parsed] = []
        while not self._accept(closing):
            if items and not self._accept(","):
                raise self.syntax_error(f"a comma or {closing}")
            items.append(self.expression())
        return items

    def _take(self) -> _Token:
        taken, self.next = self.next, next(self._tokens)
        return taken

    def _accept(self, symbol: str) -> bool:
        """Take the next token if it is this symbol, and tell whether it was."""
        matches = self.next[:2] == ("symbol", symbol)
        if matches:
            self._take()
        return matches

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            raise self.syntax_error(symbol)

    def syntax_error(self, wanted: str) -> ValueError:
        kind, text, position = self.next
        if kind == "end":
            return ValueError(f"the formula ends where it needs {wanted}")
        hints = {"=": "write == to compare", "!": "write not"}
        hints |= dict.fromkeys("'\"`", "this quote is never closed")
        hint = hints.get(text, "a name with spaces or signs goes in `backticks`")
        return ValueError(
            f"the formula has {text[:40]!r} at character {position}, where it needs {wanted}; "
            f"{hint}"
        )


def _token(match: re.Match[str]) -> _Token:
    kind, text = str(match.lastgroup), match[0]
    if text in _SYMBOL_OF_WORD:
        kind, text = "symbol", _SYMBOL_OF_WORD[text]
    return _Token(kind, text, match.start() + 1)


def _formula(value: _Parsed, what: str) -> Formula:
    if not isinstance(value, Formula):
        raise TypeError(f"{what} must read a column, whose name stands bare or in `backticks`")
    return value


def _logical(value: _Parsed, operation: str) -> Logical:
    condition_of(value, operation)
    assert isinstance(value, Logical)
    return value


def _infix(symbol: str, left: _Parsed, right: _Parsed) -> _Parsed:
    if symbol == "in":
        return _call("is_in", [left, right])
    if symbol in LOGICAL_WORDS:
        left = _logical(left, LOGICAL_WORDS[symbol])
    elif symbol not in COMPARISONS and isinstance(left, float) and isinstance(right, float):
        if symbol == "/" and right == 0:
            raise ValueError("the formula divides a constant by 0")
    elif not isinstance(left, Formula):
        _formula(right, f"one side of {symbol}")
    result: _Parsed = _INFIX[symbol](left, right)
    return result


def _call(name: str, arguments: list[_Parsed]) -> _Parsed:
    if name in ("col", "date"):
        if len(arguments) != 1 or not isinstance(text := arguments[0], str):
            raise TypeError(f"{name}() takes one text, in quotes")
        return col(text) if name == "col" else dt.date.fromisoformat(text)
    if name not in _ARITY:
        known = ", ".join(sorted(_ARITY))
        raise ValueError(f"the function {name[:40]}() is unknown; a formula can use {known}")
    if len(arguments) != _ARITY[name]:
        raise TypeError(f"{name}() takes {_ARITY[name]} in all, not {len(arguments)} arguments")
    subject = _formula(arguments[0], f"the first argument of {name}()")
    if name == "any":
        subject = _logical(subject, "any()")
    result: Formula = getattr(subject, name)(*arguments[1:])
    return result
