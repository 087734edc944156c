"""What one read adds to the readings of a plan: the source's options, and notes for the checks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

import attrs

from evalgebra.errors import DataError
from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.parsing.column_parsers import ColumnParser, ColumnProfile, Identifier, Match
from evalgebra.tables.parsing.recoding import Recode, Recoded
from evalgebra.tables.sources import DataSource


@attrs.frozen
class ReadOptions:
    recodes: Mapping[str, Recode] = attrs.field(factory=dict)
    """By the name of a column."""
    numbers: Collection[ColumnParser] | None = None
    """Notes are taken on these readings and on every `Match`, or on nothing if this is None."""
    parsed: tuple[ColumnParser, ...] | None = None
    """Under a codebook, the one reading of each of its columns. No other reading is made."""
    profiles: dict[ColumnParser, ColumnProfile] = attrs.field(factory=dict, init=False)
    applied: set[str] = attrs.field(factory=set, init=False)
    """The names whose options some reading has used."""

    def __call__(self, parser: ColumnParser) -> ColumnParser:
        """An equal reading, which carries its options and notes to wherever its cells are read."""
        names = [name for name in self.recodes if fold(name) == fold(parser.column)]
        recode = self.recodes[names[0]] if names else None
        self.applied.update(names)
        if recode and recode.blank is not None and isinstance(parser, Identifier):
            raise DataError(
                f"column {parser.column!r} is the unit, so filling its blanks would make one "
                "person of many; leave out the option blank"
            )
        noted = self.numbers is not None and (isinstance(parser, Match) or parser in self.numbers)
        profile = self.profiles.setdefault(parser, ColumnProfile()) if noted else None
        return attrs.evolve(parser, recode=recode, profile=profile) if recode or profile else parser

    def unused_options(self, header: Callable[[], Iterable[str]]) -> Iterator[str]:
        """Options for a column that the table lacks were most likely meant for one that it has."""
        unused = [name for name in self.recodes if name not in self.applied]
        names = set(map(fold, header())) if unused else set()
        for name in unused:
            if fold(name) not in names:
                yield f"the source has options for {name!r}, but no such column; correct the name"


def read_options_for(
    source: DataSource, numbers: Collection[ColumnParser] | None = None
) -> ReadOptions:
    return ReadOptions(source.columns if isinstance(source, Recoded) else {}, numbers)
