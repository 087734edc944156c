"""The rules of `evalgebra.tables.parsing.values`, as SQL expressions.

Text is written in hexadecimal, so that no key is ever parsed as SQL. Text is compared and grouped
as bytes, so that the collation of a column or a connection has no effect.
"""

from __future__ import annotations

import abc
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import ClassVar, TypeVar

from evalgebra.tables.parsing import values
from evalgebra.tables.parsing.column_parsers import (
    DAY_MICROS,
    FARTHEST_TIME,
    UNMATCHED,
    KeyPosition,
    Kind,
)
from evalgebra.tables.parsing.recoding import LetterCase, Recode, case_table

K = TypeVar("K", str, float, int)

NULL = "CAST(NULL AS DOUBLE)"


class Dialect(abc.ABC):
    """Builds SQL for one engine. Arguments and results are SQL, except where a literal is made."""

    TRIM: ClassVar[str]
    """The name of the SQL function that trims given characters from text."""

    @abc.abstractmethod
    def text(self, value: str) -> str:
        """A text literal."""

    @abc.abstractmethod
    def blob(self, value: str) -> str:
        """A literal of the value's bytes."""

    @abc.abstractmethod
    def as_bytes(self, text: str) -> str: ...

    @abc.abstractmethod
    def decoded(self, blob: str) -> str:
        """Bytes as text, or null where they are not UTF-8."""

    @abc.abstractmethod
    def contains(self, text: str, pattern: str) -> str: ...

    @abc.abstractmethod
    def epoch_days(self, date: str) -> str:
        """The days from 1970 to text such as 2024-01-31, or null if there is no such date."""

    @abc.abstractmethod
    def to_nfc(self, text: str) -> str:
        """Text in Unicode's composed form (NFC), or null where the engine cannot compute it."""

    def trimmed(self, text: str) -> str:
        # Trimming by a list of characters is slow, and seldom needed.
        padded = self.contains(text, "^[^!-~]|[^!-~]$")
        trimmed = f"{self.TRIM}({text}, {self.text(values.WHITESPACE)})"
        return f"CASE WHEN {padded} THEN {trimmed} ELSE {text} END"

    def is_one_of(self, text: str, words: Collection[str]) -> str:
        """The condition that the text is one of these words, in any case."""
        return f"{self.as_bytes(f'lower({text})')} IN ({', '.join(map(self.blob, sorted(words)))})"

    def convert(self, raw: str, kind: Kind | None, wanted: Kind) -> str:
        """Convert a raw value to another kind, giving null where that is impossible."""
        if kind == wanted:
            return raw
        if kind != "text":
            return "CAST(NULL AS BIGINT)" if wanted == "time" else NULL
        return self._number(raw) if wanted == "number" else self._time(raw)

    def recoded(self, raw: str, kind: Kind | None, recode: Recode) -> str:
        """Make the missing-value codes null, and change the case. Blanks are left as they are."""
        is_code = [self.is_one_of(raw, recode.words)] if kind == "text" and recode.words else []
        if recode.numbers:
            number = f"CAST({self.convert(raw, kind, 'number')} AS DOUBLE)"
            is_code.append(f"{number} IN ({', '.join(map(literal, sorted(recode.numbers)))})")
        if recode.days:
            starts = ", ".join(literal(day * DAY_MICROS) for day in sorted(recode.days))
            is_code.append(f"{_midnight(self.convert(raw, kind, 'time'))} IN ({starts})")
        kept = self._cased(raw, recode.case) if kind == "text" and recode.case else raw
        return f"CASE WHEN {' OR '.join(is_code)} THEN NULL ELSE {kept} END" if is_code else kept

    def key_position(self, value: str, kind: Kind, parser: KeyPosition) -> str:
        present = f"{value} IS NOT NULL"
        if kind == "number":
            searches = [_search(value, parser.numbers, literal)]
        elif kind == "time":
            searches = [_search(_midnight(value), parser.days, lambda d: literal(d * DAY_MICROS))]
        else:
            present = f"NOT {self.is_one_of(value, values.missing_words_for_keys(parser))}"
            searches = [_search(self.as_bytes(value), parser.texts, self.blob)]
            if ints := {k: p for k, p in parser.texts.items() if re.fullmatch(values.INTEGER, k)}:
                whole = self.as_bytes(_capture(value, values.WHOLE_AS_FLOAT, 1))
                searches.append(_search(whole, ints, self.blob))
        return f"COALESCE({', '.join(searches)}, CASE WHEN {present} THEN {literal(UNMATCHED)} END)"

    def identifier(self, text: str) -> str:
        """A canonical identifier as bytes, or null if it lost digits or cannot be put in NFC."""
        number = f"TRY_CAST({_capture(text, values.SCIENTIFIC, 0)} AS DOUBLE)"
        digits = f"CAST(CAST({number} AS BIGINT) AS STRING)"
        whole = _capture(text, values.WHOLE_AS_FLOAT, 1)
        return self.as_bytes(
            f"CASE WHEN {self.is_one_of(text, values.MISSING_WORDS)} THEN NULL "
            f"WHEN NOT {self.contains(text, '[.+]')} THEN {self.to_nfc(text)} "
            f"WHEN {self._matches(text, values.WHOLE_AS_FLOAT)} THEN {whole} "
            f"WHEN {self.is_rounded(text)} THEN NULL "
            f"WHEN {number} % 1 = 0 THEN {digits} ELSE {self.to_nfc(text)} END"
        )

    def is_rounded(self, text: str) -> str:
        """The condition that an identifier in scientific notation may have lost digits."""
        number = f"TRY_CAST({_capture(text, values.SCIENTIFIC, 0)} AS DOUBLE)"
        too_large = f"abs({number}) >= {literal(2.0**53)}"
        padded = f"abs({number}) >= {literal(1e15)} AND {number} % 10 = 0"
        return f"({self._matches(text, values.TRUNCATED_NUMBER)} OR {too_large} OR {padded})"

    def bytes_identifier(self, blob: str) -> str:
        """An identifier that is held as bytes, as text."""
        text = self.decoded(blob)
        is_text = f"NOT {self.contains(text, values.CONTROL_CHARACTER)}"
        return f"CASE WHEN {is_text} THEN {text} ELSE '0x' || lower(hex({blob})) END"

    def _matches(self, text: str, pattern: str) -> str:
        return self.contains(text, f"^{pattern}$")

    def _cased(self, text: str, case: LetterCase) -> str:
        table = case_table(case)
        old, new = self.text("".join(map(chr, table))), self.text("".join(table.values()))
        beyond_ascii = self.contains(text, "[^ -~]")
        return (
            f"CASE WHEN {beyond_ascii} THEN translate({text}, {old}, {new}) ELSE {case}({text}) END"
        )

    def _number(self, text: str) -> str:
        words = " ".join(
            f"WHEN {self.blob(word)} THEN {literal(n)}" for word, n in values.NUMBER_WORDS.items()
        )
        digits = f"TRY_CAST({_capture(text, values.DECIMAL_NUMBER, 0)} AS DOUBLE)"
        return f"COALESCE({digits}, CASE {self.as_bytes(f'lower({text})')} {words} END)"

    def _time(self, text: str) -> str:
        """Parse a time field by field, since an engine's own parser uses the session's zone."""
        date, hour, minute, second, fraction, sign, zone_hour, zone_minute = (
            _capture(text, values.ISO_TIME, group) for group in range(1, 9)
        )

        def whole(digits: str) -> str:
            return f"CAST('0' || {digits} AS BIGINT)"

        zone = f"({whole(zone_hour)} * 60 + {whole(zone_minute)})"
        zone = f"CASE {self.as_bytes(sign)} WHEN {self.blob('-')} THEN -{zone} ELSE {zone} END"
        minutes = f"({self.epoch_days(date)} * 24 + {whole(hour)}) * 60 + {whole(minute)} - {zone}"
        micro = whole(f"rpad({fraction}, 6, '0')")
        return f"((({minutes}) * 60 + {whole(second)}) * 1000000 + {micro})"


def literal(number: float | None) -> str:
    if number is None:
        return NULL
    # SQL would read a literal such as 1.5 as a DECIMAL.
    return f"({number})" if isinstance(number, int) else f"CAST('{float(number)!r}' AS DOUBLE)"


def microseconds(ticks: str, each: int) -> str:
    """Convert ticks of ``each`` microseconds to microseconds, clamped to `FARTHEST_TIME`."""
    last = FARTHEST_TIME // each
    within = f"least(greatest(CAST({ticks} AS BIGINT), -{last}), {last})"
    return f"CASE WHEN {ticks} IS NOT NULL THEN {within} * {each} END"


def binary_search(value: str, edges: Sequence[str], results: Sequence[str]) -> str:
    """Nested CASEs that give ``results[i]`` when ``i`` edges are at or below the value."""
    if not edges:
        return results[0]
    half = len(edges) // 2
    below = binary_search(value, edges[:half], results[: half + 1])
    above = binary_search(value, edges[half + 1 :], results[half + 1 :])
    return f"CASE WHEN {value} < {edges[half]} THEN {below} ELSE {above} END"


def _search(value: str, positions: Mapping[K, float], show: Callable[[K], str]) -> str:
    """The position of the key that equals the value, or null. UTF-8 sorts by code point."""
    keys = sorted(positions)
    results = [f"CASE WHEN {value} = {show(k)} THEN {literal(positions[k])} END" for k in keys]
    return binary_search(value, [show(key) for key in keys[1:]], results or [NULL])


def _capture(text: str, pattern: str, number: int) -> str:
    return f"regexp_extract({text}, '^{pattern}$', {number})"


def _midnight(time: str) -> str:
    return f"({time} - ({time} % {DAY_MICROS} + {DAY_MICROS}) % {DAY_MICROS})"
