"""What is common to the formats whose cells are parsed one by one."""

from __future__ import annotations

import abc
import contextlib
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeAlias

import attrs
import polars as pl

from evalgebra.tables.diagnostics.errors import UnreadableValue
from evalgebra.tables.diagnostics.messages import either
from evalgebra.tables.diagnostics.sniffing import other_decimal_mark
from evalgebra.tables.diagnostics.warnings import Diagnostic, Diagnostics
from evalgebra.tables.engines.polars_parsing import Text, parse, parse_each
from evalgebra.tables.io.decompression import StoredFile
from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.parsing.column_parsers import ColumnParser, NumberOrTime, target_kind
from evalgebra.tables.parsing.number_formats import FileNotation
from evalgebra.tables.parsing.values import PLAIN_NUMBER, SPACE, Notation
from evalgebra.tables.sources import File

Batch: TypeAlias = tuple[pl.Series, list[pl.Series]]
"""The numbers of some rows, and each reading of them."""


@attrs.frozen
class Reader(abc.ABC):
    stored: StoredFile
    file: File
    raised: Diagnostics
    unseen: set[str] = attrs.field(init=False, factory=set, eq=False)
    """The wanted columns that `batches` found in no row, in a format that has no header."""

    @abc.abstractmethod
    def names(self) -> tuple[str, ...]:
        """Of the columns, for showing. None at all where they could be somebody's record."""

    @abc.abstractmethod
    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[Batch]: ...

    def has(self, column: str, others: Collection[str]) -> bool:
        """Whether the table that has the ``others`` has this column too."""
        return fold(column) in map(fold, self.names())

    def doubt(self, message: str) -> None:
        self.raised.append(Diagnostic(f"{self.stored}: " + message))

    def doubt_marks(
        self, column: str, cells: Iterable[str], others: Collection[str], usual: str
    ) -> None:
        if self.file.decimal is None and (mark := other_decimal_mark(cells, others, usual)):
            self.doubt(
                f"column {column!r} holds numbers whose mark is read as decimal, but other cells "
                "suggest that it groups thousands; say which is decimal with "
                + either("decimal", mark, usual)
            )

    def notation(self, parser: ColumnParser, delimiter: str | None = None) -> FileNotation:
        def doubt(problem: str) -> None:
            message = f"{self.stored}: column {parser.column!r} " + problem
            self.raised.append(Diagnostic(message, about="query"))

        return FileNotation(self.file, parser, delimiter, doubt)

    def read(
        self,
        cells: Text | pl.Series | Sequence[object],
        numbers: pl.Series,
        parser: ColumnParser,
        notation: FileNotation,
        absent: pl.Series | None = None,
    ) -> pl.Series:
        """One reading of text, or of cells that each have a type.

        Null is a blank cell, which an option may fill. One that is ``absent`` stays missing.
        """
        cells = Text(cells) if isinstance(cells, pl.Series) else cells
        if self.file.missing:
            text = cells.cells if isinstance(cells, Text) else _as_text(cells)
            declared = _declared_missing(text, self.file, notation)
            absent = declared if absent is None else absent | declared
        if isinstance(cells, Text):
            if absent is None:
                return parse(cells.with_blanks(parser), numbers, parser, notation)
            present = Text(cells.cells.fill_null("").set(absent, None))
            return parse(present, numbers, parser, notation)
        # Other readings can see other text, such as labels, and a study could choose among them.
        if target_kind(parser, "text") == "number" and not isinstance(parser, NumberOrTime):
            texts = {cell for cell in cells if isinstance(cell, str)}
            self.doubt_marks(parser.column, texts, texts, notation.usual)
        gone = itertools.repeat(False) if absent is None else absent.to_list()
        pairs = zip(cells, gone, strict=False)
        typed = [None if lost else "" if cell is None else cell for cell, lost in pairs]
        return parse_each(typed, numbers, parser, notation)


def _as_text(cells: Sequence[object]) -> pl.Series:
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)


def _declared_missing(cells: pl.Series, file: File, notation: Notation) -> pl.Series:
    """Which cells spell one of the file's own marks for missing, or the same number."""
    words = {word.lower() for word in file.missing}
    text = cells.str.strip_chars(SPACE).str.to_lowercase()
    if numbers := {float(word) for word in words if re.fullmatch(PLAIN_NUMBER, word)}:
        # Only a cell with the same significant digits can be the same number.
        digits = [re.sub(r"\D", "", f"{number:f}").strip("0") for number in numbers]
        alike = text.str.replace_all(r"e.*|\D", "").str.strip_chars("0").is_in(digits)
        for spelling in text.filter(alike).unique():
            with contextlib.suppress(UnreadableValue):
                plain = float(spelling) if re.fullmatch(r"-?\d+\.0", spelling) else None
                same = plain in numbers or notation.number(spelling) in numbers
                words |= {spelling} if same else set()
    return text.is_in(pl.Series(list(words), dtype=pl.String).implode()).fill_null(False)
