"""Read and write the TOML text of studies and policies, with advice on common mistakes in it."""

from __future__ import annotations

import datetime as dt
import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from evalgebra._checks import show
from evalgebra._text import abridged
from evalgebra.algebra.study_file_schema import FORMS
from evalgebra.errors import SpecError
from evalgebra.tables.io.text_decoding import known_encoding

STUDY_FORMAT = 1
POLICY_FORMAT = 1
MAX_BYTES = 2_000_000

_DATA_SUFFIXES = ".csv", ".tsv", ".gz", ".xlsx", ".parquet"
# The parser's time and memory grow with the square of the number of dots in one key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
_HINTS_BY_TOMLLIB_ERROR = {
    "Cannot (overwrite|declare|mutate|redefine)|Duplicate": "give each name only once",
    r"Unescaped '\\'|Invalid hex|Escaped character": (
        "write a path with /, as in \"C:/data/survey.csv\", or put it in 'single quotes'"
    ),
}
_HINTS_BY_LINE = {
    "^```": "remove the lines of backticks, which were pasted in with the text",
    "[“”„‘’«»]": 'replace the curly quotes with straight ones, "',
    "[\u00a0\u2000-\u200b\u202f\u3000\ufeff]": "retype the line, which holds an unusual space",
    r"^\s*[\w.-]+\s*:\s": "write = in place of :",
    r"[=,[]\s*[−–—]\s*\d": "write a minus sign as -",
    r"=\s*[+-]?\d+,\d": "write a number with a decimal point and no commas, as in 0.5 or 10_000",
    r"[=,[]\s*[+-]?\.\d": "write a digit before the point, as in 0.5",
    r"[=,[]\s*[\d.]+\s*%": "write a share as a number, as in 0.95",
    r"[=,[]\s*\d+[/.]\d+[/.]\d+": "write a date with the year first, as in 2024-01-31",
    r"=\s*(True|False|TRUE|FALSE|Inf|INF)\b": "write true, false and inf in lower case",
    r'"\s+"': "put a comma between the items of a list",
}
"""These are matched against the faulty line, with its strings emptied and its comment removed."""
_BAD_NAME_ERROR = "Expected ('=' after a key|']' at the end of a table)|Invalid (statement|initial)"
_NAME = re.compile(r"""(?:^|[{,.[])\s*+([^=,.{}[\]"]+?)\s*(?=[=.\]])""")
_UNQUOTED_TEXT = re.compile(r"=\s*(\[(.*,)?\s*)?(?!(true|false|inf)\b)([^\W\d]|0\d)")


def sections() -> tuple[str, ...]:
    """The sections of a study file, in the order in which they are written."""
    return "datasets", "slices", "partitions", "columns", *FORMS, "monitors", "planning"


def suggestion(word: str, choices: Iterable[str]) -> str:
    def folded(text: str) -> str:
        # Matching is slow on long words, so only the first characters are compared.
        return unicodedata.normalize("NFKC", text[:60]).casefold()

    known = {folded(choice): choice for choice in choices}
    if close := difflib.get_close_matches(folded(word), known, n=1):
        return f"did you mean {known[close[0]]!r}?"
    return f"the choices are {', '.join(abridged(known.values()))}" if known else "define one"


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


def read_document(path: Path, what: str = "study") -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SpecError(f"the {what} {path} cannot be read: {error.strerror}") from None
    if path.suffix.lower() in _DATA_SUFFIXES:
        advice = "; `evalgebra init` writes a study for it" if what == "study" else ""
        raise SpecError(f"{path.name} is data, not a {what}{advice}")
    return parse_toml(content, what)


def parse_toml(content: bytes, what: str = "study") -> dict[str, Any]:
    if len(content) > MAX_BYTES:
        raise SpecError(f"a {what} file may have at most {MAX_BYTES:,} bytes; is this the data?")
    text = re.sub(r"\r\n?", "\n", _decoded(content, what))
    if _LONG_KEY.search(text):
        raise SpecError(f"the {what} nests a key too deeply")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SpecError(f"the {what} nests lists or tables too deeply") from None
    except ValueError as error:
        raise SpecError(f"the {what} is not valid TOML: {error}{_hint(text, error)}") from None


def _decoded(content: bytes, what: str) -> str:
    try:
        return content.decode(known_encoding(content, None) or "utf-8")
    except UnicodeDecodeError as error:
        # Do not guess the encoding: a garbled category would match no row, yet spend budget.
        line = content.count(b"\n", 0, error.start) + 1
        raise SpecError(f"line {line} of the {what} is not UTF-8; save the file as UTF-8") from None


def _hint(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:1_000]
    line = _STRING_OR_COMMENT.sub(lambda token: "" if token[0][0] == "#" else '""', line)
    hints = [
        hint for pattern, hint in _HINTS_BY_TOMLLIB_ERROR.items() if re.match(pattern, str(error))
    ]
    hints += [hint for pattern, hint in _HINTS_BY_LINE.items() if re.search(pattern, line)]
    if re.match(_BAD_NAME_ERROR, str(error)):
        names = (name for name in _NAME.findall(line) if toml_key(name) != name)
        advice = "quote any name that contains spaces, accents or symbols"
        hints += [f"{advice}, as in {toml_value(name)}" for name in names]
    elif _UNQUOTED_TEXT.search(line):
        hints.append('put text in quotes, as in "text"')
    return f"; {hints[0]}" if hints else ""
