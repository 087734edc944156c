"""The sections of a study file, how TOML writes keys and values, and advice on misspelt names."""

from __future__ import annotations

import datetime as dt
import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping

from evalgebra._checks import show
from evalgebra._text import abridged
from evalgebra.algebra.study_file_forms import FORMS

STUDY_FORMAT = 1
POLICY_FORMAT = 1


def sections() -> tuple[str, ...]:
    return "datasets", "slices", "partitions", "columns", *FORMS, "monitors", "planning"


def suggestion(word: str, choices: Iterable[str]) -> str:
    def folded(text: str) -> str:
        # Matching is slow on long words, so only the first characters are compared.
        return unicodedata.normalize("NFKC", text[:60]).casefold()

    known = {folded(choice): choice for choice in choices}
    if close := difflib.get_close_matches(folded(word), known, n=1):
        return f"did you mean {known[close[0]]!r}?"
    return f"the choices are {', '.join(abridged(known.values()))}" if known else "define one"


def quote_dotted(parts: Iterable[str]) -> str:
    """Advice for a name such as flc.grp, which TOML reads as the key grp in a table flc."""
    quoted = toml_value(".".join(parts))
    return f"if this is one name with a dot in it, put it in quotes, as in {quoted}"


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml_value(key)


def toml_value(value: object) -> str:
    """Write a value in TOML as a person would type it, with tables inline.

    >>> print(toml_value({"order": 2.0, "keys": ["a", True]}))
    { order = 2, keys = ["a", true] }
    """
    match value:
        case str():
            return f'"{"".join(map(_escaped, value))}"'
        case bool():
            return str(value).lower()
        case int() | float():
            return show(value)
        case dt.date():
            return value.isoformat()
        case Mapping():
            return f"{{ {', '.join(toml_pairs(value))} }}"
        case list() | tuple():
            return f"[{', '.join(map(toml_value, value))}]"
    raise TypeError(f"a {type(value).__name__} cannot be written in a study file")


def toml_pairs(table: Mapping[str, object]) -> list[str]:
    """Write a ``key = value`` line for each item. TOML has no null, so None is left out."""
    return [f"{toml_key(key)} = {toml_value(v)}" for key, v in table.items() if v is not None]


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08x}"
