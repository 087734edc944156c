"""Decode and parse TOML text, with limits on its size and hints for common syntax errors."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from evalgebra.errors import SpecError
from evalgebra.spec.toml_syntax import toml_key, toml_value
from evalgebra.tables.io.text_decoding import known_encoding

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
"""Each pattern is sought in the faulty line, after its strings and its comment are emptied."""
_NAME_ERROR = "Expected ('=' after a key|']' at the end of a table)|Invalid (statement|initial)"
_NAME = re.compile(r"""(?:^|[{,.[])\s*+([^=,.{}[\]"]+?)\s*(?=[=.\]])""")
_BARE_TEXT = re.compile(r"=\s*(\[(.*,)?\s*)?(?!(true|false|inf)\b)([^\W\d]|0\d)")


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
        # The encoding is not guessed: a misread key would match no row, and still be charged.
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
    if re.match(_NAME_ERROR, str(error)):
        names = (name for name in _NAME.findall(line) if toml_key(name) != name)
        advice = "put a name with spaces, accents or signs in quotes"
        hints += [f"{advice}, as in {toml_value(name)}" for name in names]
    elif _BARE_TEXT.search(line):
        hints.append('put text in quotes, as in "text"')
    return f"; {hints[0]}" if hints else ""
