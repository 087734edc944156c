"""The recoding options and the column profiles of one scan of a table."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import attrs

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.column_profile import ColumnProfile
from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier, KeyPosition
from evalgebra.tables.parsing.recoding import Recode, Recoded
from evalgebra.tables.sources import DataSource


@attrs.frozen
class ReadOptions:
    recodes: Mapping[str, Recode] = attrs.field(factory=dict)
    """The recoding options of each column, by its name."""
    profiled: Collection[ColumnParser] | None = None
    """These parsers and every `KeyPosition` keep a profile. If this is None, no parser does."""
    parsed: tuple[ColumnParser, ...] | None = None
    """Under a codebook, the one parser of each of its columns. No other parser is run."""
    profiles: dict[ColumnParser, ColumnProfile] = attrs.field(factory=dict, init=False)
    applied: set[str] = attrs.field(factory=set, init=False)
    """The names in ``recodes`` that some parser has used."""

    def configure(self, parser: ColumnParser) -> ColumnParser:
        """A copy of the parser, equal to it, that carries its column's options and profile."""
        names = [name for name in self.recodes if fold(name) == fold(parser.column)]
        recode = self.recodes[names[0]] if names else None
        self.applied.update(names)
        if recode and recode.blank is not None and isinstance(parser, Identifier):
            raise DataError(
                f"column {parser.column!r} is the unit, so filling its blanks would make one "
                "person of many; leave out the option blank"
            )
        profile = None
        if self.profiled is not None and (
            isinstance(parser, KeyPosition) or parser in self.profiled
        ):
            profile = self.profiles.setdefault(parser, ColumnProfile())
        return attrs.evolve(parser, recode=recode, profile=profile) if recode or profile else parser


def read_options_for(
    source: DataSource, profiled: Collection[ColumnParser] | None = None
) -> ReadOptions:
    return ReadOptions(source.columns if isinstance(source, Recoded) else {}, profiled)
