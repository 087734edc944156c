"""Warnings of likely mistakes in a query's keys, bounds and binary columns.

Each rule reads the profile of a whole column, since an empty slice is no sign of a mistake. A
profile's `matched` holds the key positions (or the 0 and 1) seen. Its `unexpected` holds values
that matched nothing or, in a nonnegative column, are negative.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping

from evalgebra._checks import show
from evalgebra.data.columns import Binary, Bounded, Column
from evalgebra.data.dataset import batch_of
from evalgebra.data.keys import TRUTH_SPELLINGS, TRUTH_WORDS, Key, parse_text_key, show_key
from evalgebra.data.slice_filters import FairPart, Where
from evalgebra.tables.diagnostics.column_profile import MAX_CODES, ColumnProfile
from evalgebra.tables.diagnostics.messages import column_options
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    KeyPosition,
    Number,
    NumberOrTime,
    parser_for,
)
from evalgebra.tables.parsing.values import MISSING_WORDS, kind_of, number_of

_MAX_KEYS_SHOWN = 5

# The ways in which a key can nearly match a value, each with its remedy.
_CASE = "misses values that differ from it only in case; correct it, or write it in lower case"
_SPELLING = (
    "misses values that differ from it only in case, width, spacing, punctuation or zeros; correct "
    "the key or the values, or if they do differ, list both in one partition() or categorical()"
)
_ROUNDING = "misses numbers that differ from it only by a rounding error; round the column first"


def parsers_to_profile(columns: Collection[Column]) -> set[ColumnParser]:
    """The parsers of numbers and times whose profiles the rules need. Keys are always profiled."""
    numeric = (each for each in columns if isinstance(each, Binary | Bounded))
    # A `FairPart` is a part of a partition, whose ``time`` column finds a person's earliest row.
    parts = (s for each in columns for s in each.dataset.steps if isinstance(s, FairPart))
    return {
        *(parser_for(each) for each in numeric if isinstance(each.name, str)),
        *(NumberOrTime(part.time) for part in parts if isinstance(part.time, str)),
    }


class _QueryKeys:
    """The keys that a query gives to ``true=``, `where` and `partition`, each with its column."""

    def __init__(self, columns: Collection[Column]) -> None:
        steps = {s for column in columns for s in column.dataset.steps if isinstance(s, Where)}
        self.true_keys = {(each.name, each.true) for each in columns if isinstance(each, Binary)}
        self.where_keys = {(step.column, step.key) for step in steps if not step.listed}
        self.partition_keys = {(step.column, step.key) for step in steps if step.listed}
        self._is_batch = any(batch_of(column.dataset) is not None for column in columns)

    def can_infer_absence(self, profile: ColumnProfile) -> bool:
        """Whether a value that the profile lacks is evidence of a mistake.

        A batch may well lack a rare value, and refusing just such batches would bias a monitor.
        """
        return profile.any_value and profile.complete and not self._is_batch


def column_warnings(
    columns: Collection[Column], profiles: Mapping[ColumnParser, ColumnProfile]
) -> Iterator[str]:
    query = _QueryKeys(columns)
    for parser, profile in profiles.items():
        name = parser.column
        if not (profile.any_value or profile.complete):
            yield f"column {name!r} could not be checked, since the table cannot be read twice"
        elif isinstance(parser, Number) and parser.bounds:
            yield from _bounded_warnings(name, profile, query, *parser.bounds)
        elif isinstance(parser, Number):
            yield from _binary_warnings(name, profile, query)
        elif isinstance(parser, KeyPosition):
            yield from _key_warnings(parser, profile, query)
        elif isinstance(parser, NumberOrTime) and profile.plausibility_seen == {False}:
            yield (
                f"column {name!r} seems to hold dates as digits with the year last, but time= "
                "orders them as numbers; write them with the year first, or store them as dates"
            )


def _bounded_warnings(
    name: str, profile: ColumnProfile, query: _QueryKeys, low: float, high: float
) -> Iterator[str]:
    # Surveys write negative numbers such as -99 for a missing answer.
    numbers = [show(_number(number)) for number in profile.unexpected if number != -1]
    if 0 < len(numbers) <= MAX_CODES and all(re.fullmatch("-[789]+", each) for each in numbers):
        yield (
            f"the negative numbers in column {name!r} all look like codes for a missing answer, "
            "but count as its lower bound; declare them with "
            + column_options(name, missing=[...])
            + ", or if they are amounts, lower the bound"
        )
    if query.can_infer_absence(profile) and profile.plausibility_seen == {False}:
        yield (
            f"no value of column {name!r} lies from {show(low)} to {show(high)}, so its bounds "
            "clamp them all; give bounds in the column's own units, or convert it with a formula"
        )


def _binary_warnings(name: str, profile: ColumnProfile, query: _QueryKeys) -> Iterator[str]:
    if profile.unexpected:
        yield (
            f"column {name!r} is read as binary but holds values other than 0 and 1, and any above "
            "1 counts as yes; name the value for yes with true=, declare codes missing with "
            + column_options(name, missing=[...])
            + ", or read fractions with bounded()"
        )
    if profile.matched == {1}:
        yield from _tick_box_warning(name, profile, query)


def _tick_box_warning(name: str, profile: ColumnProfile, query: _QueryKeys) -> Iterator[str]:
    """Warn if a binary column holds only yes and blanks, since a blank then probably means no."""
    if query.can_infer_absence(profile) and profile.any_blank and not profile.unexpected:
        yield (
            f"every value of column {name!r} is yes or missing, as in a tick box, and blanks are "
            "dropped; say what a blank means with "
            + column_options(name, blank="no")
            + ", or blank='NA' if it is unknown"
        )


def _key_warnings(parser: KeyPosition, profile: ColumnProfile, query: _QueryKeys) -> Iterator[str]:
    name = parser.column
    # A key such as "?" is there to find missing values, and need not match any.
    keys = [key for key in parser.keys if str(key).lower() not in MISSING_WORDS]
    matched = {parser.keys[int(position)] for position in profile.matched}
    near = _near_misses(keys, profile.unexpected)
    for key, problem in list(near.items())[:_MAX_KEYS_SHOWN]:
        remedy = " and use " + column_options(name, case="lower") if problem == _CASE else ""
        yield f"in column {name!r}, the key {show_key(key)} {problem}" + remedy
    unmatched = [key for key in keys if key not in matched and key not in near]
    yield from _absent_key_warning(name, profile, query, unmatched)
    if len(parser.keys) == 1 and matched and not near and (name, *matched) in query.true_keys:
        yield from _tick_box_warning(name, profile, query)
        yield from _third_answer_warning(name, profile, parser.keys[0])


def _absent_key_warning(
    name: str, profile: ColumnProfile, query: _QueryKeys, unmatched: Collection[Key]
) -> Iterator[str]:
    """Warn if a key that was given alone matches no value, or if no key in a list matches any.

    The keys of a partition are exempt, since a query may use only a few of its parts.
    """
    given_alone = query.true_keys | query.where_keys
    nothing_matched = bool(profile.unexpected) and not profile.matched
    absent = [
        key
        for key in unmatched
        if (name, key) in given_alone
        or (nothing_matched and (name, key) not in query.partition_keys)
    ]
    if not (absent and query.can_infer_absence(profile)):
        return
    shown = ", ".join(map(show_key, absent[:_MAX_KEYS_SHOWN]))
    if len(absent) > _MAX_KEYS_SHOWN:
        shown += ", ..."
    message = f"no value of column {name!r} matches {shown}; check the spelling"
    if (query.where_keys | query.partition_keys) & {(name, key) for key in absent}:
        message += ", or if a slice may be empty, take it from partition()"
    yield message


def _third_answer_warning(name: str, profile: ColumnProfile, key: Key) -> Iterator[str]:
    is_yes_or_no = show(key).strip("'").lower() in (*TRUTH_WORDS, "y", "n", "1", "0")
    if is_yes_or_no and (_has_other_word(profile.unexpected) or _has_code(profile.unexpected)):
        yield (
            f"column {name!r} holds answers other than yes and no, which true={show_key(key)} "
            "counts as no; declare them missing with "
            + column_options(name, missing=[...])
            + f", or if they do mean no, write binary(col({name!r}) == {show_key(key)})"
        )


def _has_other_word(unmatched: Collection[object]) -> bool:
    words = {raw.strip().lower() for raw in unmatched if isinstance(raw, str)}
    yes_or_no = words & {*TRUTH_SPELLINGS, "y", "n"}
    return bool(yes_or_no) and any(parse_text_key(word) is None for word in words - yes_or_no)


def _has_code(unmatched: Collection[object]) -> bool:
    numbers = {show(_number(raw)) for raw in unmatched}
    codes = {number for number in numbers if re.fullmatch("-?[789]+|-1", number)}
    return len(unmatched) <= MAX_CODES and bool(codes) and numbers - codes in ({"0"}, {"1"}, {"2"})


def _near_misses(keys: Collection[Key], unmatched: Collection[object]) -> dict[Key, str]:
    """The keys that nearly match an unmatched value, each with the problem and its remedy."""
    if not unmatched:
        return {}
    misses: dict[Key, str] = {}
    by_text = {_normalised(key): key for key in keys if isinstance(key, str)}
    by_number = {_rounded(n): key for key in keys if (n := _number(key)) is not None}
    for raw in unmatched:
        if isinstance(raw, str) and (key := by_text.get(_normalised(raw))):
            misses[key] = (
                _CASE if raw.strip().lower() == key.lower() else misses.get(key, _SPELLING)
            )
        elif (number := _number(raw)) is not None and _rounded(number) in by_number:
            near_key = by_number[_rounded(number)]
            misses[near_key] = _SPELLING if number == _number(near_key) else _ROUNDING
    return {key: misses[key] for key in keys if key in misses}


def _normalised(text: str) -> str:
    """Remove case, width, spacing and punctuation, but keep 1.5 apart from 15, and -1 from 1."""
    folded = unicodedata.normalize("NFKC", text).casefold().strip()
    if isinstance(number := parse_text_key(folded), float):
        return repr(number)
    kept, after_separator = "", False
    for letter in folded:
        is_separator = letter.isspace() or unicodedata.category(letter).startswith(("P", "C"))
        if not is_separator:
            if after_separator and letter.isdigit() and kept[-1:].isdigit():
                kept += " "
            kept += letter
        after_separator = is_separator
    return kept or folded


def _number(raw: object) -> float | None:
    number = parse_text_key(raw.strip()) if isinstance(raw, str) else raw
    return number_of(number) if kind_of(number) == "number" else None


def _rounded(number: float) -> float:
    """Round a fraction to float32's digits, and a tiny one to 0, since SAS writes 0 as 5e-79."""
    if not math.isfinite(number) or number.is_integer():
        return number
    return float(f"{round(number, 12):.7g}") if abs(number) < 1e6 else number
