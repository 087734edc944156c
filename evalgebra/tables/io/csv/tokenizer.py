"""Split text into rows and fields, more strictly than CSV parsers usually do.

A lenient parser lets a stray quote swallow the rows up to the next one. Here a row ends at a
newline after an even number of quotes, and must then be well formed. So an added row either changes
no other row, or leaves the file with an odd number of quotes, which is an error.
"""

from __future__ import annotations

import re

import attrs
import polars as pl

from evalgebra.tables.parsing.values import WHITESPACE

_ESCAPABLE = '\\",;|\t'
_STAND_INS = 0x10FF00
"""The first of the private-use code points that replace escaped characters while rows are split."""


def escaped(block: bytes, delimiter: str | None) -> bytes:
    """Replace each backslash and the character that it escapes by a stand-in."""
    characters = re.escape(_ESCAPABLE + (delimiter or "")).encode()
    return re.sub(rb"\\([%s])" % characters, lambda m: chr(_STAND_INS + m[1][0]).encode(), block)


def unescaped(fields: pl.Series, delimiter: str) -> pl.Series:
    characters = {chr(_STAND_INS + ord(each)): each for each in _ESCAPABLE + delimiter}
    return fields.str.replace_many(list(characters), list(characters.values()))


@attrs.frozen
class Tokenizer:
    delimiter: str
    quotes: bool

    @property
    def delimiter_pattern(self) -> str:
        return f"\\x{ord(self.delimiter):02x}"

    def rows(self, text: str) -> tuple[pl.Series, str]:
        """Return the complete rows, without newlines, and any text left inside an open quote."""
        block = pl.Series([text])
        if not self.quotes or '"' not in text:
            return block.str.split("\n")[0][:-1], ""
        rows = block.str.extract_all('(?:[^"\n]|"[^"]*")*\n|(?s:.+)')[0]
        rest = rows[-1] if text.count('"') % 2 else ""
        return (rows[:-1] if rest else rows).str.strip_suffix("\n"), rest

    def is_blank(self, rows: pl.Series) -> pl.Series:
        # Old Windows programs end a file with the character 0x1A.
        return rows.str.strip_chars(f'{WHITESPACE}{self.delimiter}"\x1a') == ""

    def split(self, rows: pl.Series) -> pl.Series:
        """Split each row into fields that keep their quotes. A malformed row gives null."""
        if not self.quotes or not rows.str.contains('"', literal=True).any():
            return rows.str.split(self.delimiter)
        delimiter = self.delimiter_pattern
        padding = "" if self.delimiter == " " else " *"
        no_quote = f'[^"{delimiter}\n]*'
        quoted = f'{padding}"(?:[^"]|"")*"{padding}'
        unquoted = f'{padding}[^ "{delimiter}\n]{no_quote}(?:"{no_quote}"{no_quote})*|{padding}'
        field = f"(?:{quoted}|{unquoted}){delimiter}"
        terminated = pl.lit(rows) + self.delimiter
        without_delimiter = pl.element().str.strip_suffix(self.delimiter)
        fields = terminated.str.extract_all(field).list.eval(without_delimiter)
        is_well_formed = terminated.str.contains(f"^(?:{field})+$")
        return pl.select(pl.when(is_well_formed).then(fields)).to_series()

    def unquote(self, fields: pl.Series) -> pl.Series:
        if not self.quotes or not fields.str.contains('"', literal=True).any():
            return fields
        text = pl.lit(fields).str.strip_chars(" ")
        inner = text.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        return pl.select(pl.when(text.str.starts_with('"')).then(inner).otherwise(text)).to_series()
