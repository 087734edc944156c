"""From text to rows of cells, more strictly than CSV parsers do it.

A lenient parser lets a stray quote swallow the rows up to the next one. Here a row ends at a
newline after an even number of quotes, and must then be well formed. So an added row either stands
alone, or leaves the file with an odd number of quotes, which is an error.
"""

from __future__ import annotations

import re

import attrs
import polars as pl

from evalgebra.tables.parsing.values import SPACE

_ESCAPABLE = '\\",;|\t'
_STAND_INS = 0x10FF00
"""Private code points from here on stand for escaped characters until the cells are split."""


def escaped(block: bytes, delimiter: str | None) -> bytes:
    """With a stand-in for each backslash and the character that it makes ordinary."""
    marks = re.escape(_ESCAPABLE + (delimiter or "")).encode()
    return re.sub(rb"\\([%s])" % marks, lambda m: chr(_STAND_INS + m[1][0]).encode(), block)


def unescaped(cells: pl.Series, delimiter: str) -> pl.Series:
    marks = {chr(_STAND_INS + ord(mark)): mark for mark in _ESCAPABLE + delimiter}
    return cells.str.replace_many(list(marks), list(marks.values()))


@attrs.frozen
class Tokenizer:
    delimiter: str
    quotes: bool

    @property
    def mark(self) -> str:
        """The delimiter in a pattern."""
        return f"\\x{ord(self.delimiter):02x}"

    def rows(self, text: str) -> tuple[pl.Series, str]:
        """The whole rows, each with no final newline, and the text left inside an open quote."""
        block = pl.Series([text])
        if not self.quotes or '"' not in text:
            return block.str.split("\n")[0][:-1], ""
        rows = block.str.extract_all('(?:[^"\n]|"[^"]*")*\n|(?s:.+)')[0]
        rest = rows[-1] if text.count('"') % 2 else ""
        return (rows[:-1] if rest else rows).str.strip_suffix("\n"), rest

    def is_blank(self, rows: pl.Series) -> pl.Series:
        # The last character ends a file in old Windows programs.
        return rows.str.strip_chars(f'{SPACE}{self.delimiter}"\x1a') == ""

    def split(self, rows: pl.Series) -> pl.Series:
        """Each row as a list of cells for `unquote`, or null if its quotes are out of place."""
        if not self.quotes or not rows.str.contains('"', literal=True).any():
            return rows.str.split(self.delimiter)
        mark = self.mark
        pad, plain = "" if self.delimiter == " " else " *", f'[^"{mark}\n]*'
        quoted = f'{pad}"(?:[^"]|"")*"{pad}'
        bare = f'{pad}[^ "{mark}\n]{plain}(?:"{plain}"{plain})*|{pad}'
        cell = f"(?:{quoted}|{bare}){mark}"
        ended = pl.lit(rows) + self.delimiter
        cells = ended.str.extract_all(cell).list.eval(pl.element().str.strip_suffix(self.delimiter))
        return pl.select(pl.when(ended.str.contains(f"^(?:{cell})+$")).then(cells)).to_series()

    def unquote(self, cells: pl.Series) -> pl.Series:
        if not self.quotes or not cells.str.contains('"', literal=True).any():
            return cells
        text = pl.lit(cells).str.strip_chars(" ")
        inner = text.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        return pl.select(pl.when(text.str.starts_with('"')).then(inner).otherwise(text)).to_series()
