"""Likely slips in a query's keys and binary columns, from the notes that its readings took.

Each looks at a whole column, and never at a slice: an empty part or cell is ordinary.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping

from evalgebra._checks import show
from evalgebra.data.columns import Binary, Bounded, Column
from evalgebra.data.descriptions import describe_slice
from evalgebra.data.formulas import formula_of
from evalgebra.data.keys import TRUTH_SPELLINGS, TRUTH_WORDS, Key, parse_text_key, show_key
from evalgebra.data.requests import Joint, Moments, Request, Tallies
from evalgebra.data.slice_steps import FairPart, Where
from evalgebra.tables.diagnostics.messages import column_options
from evalgebra.tables.parsing.column_parsers import (
    FEW,
    ColumnParser,
    ColumnProfile,
    Match,
    Number,
    NumberOrTime,
    parser_for,
)
from evalgebra.tables.parsing.values import NO_VALUE, kind_of, number_of

_MOST_TOLD = 5


def worth_noting(columns: Collection[Column]) -> set[ColumnParser]:
    """The readings of numbers and times on which to take notes."""
    scaled = (each for each in columns if isinstance(each, Binary | Bounded))
    parts = (s for each in columns for s in each.dataset.steps if isinstance(s, FairPart))
    return {
        *(parser_for(each) for each in scaled if isinstance(each.name, str)),
        *(NumberOrTime(part.time) for part in parts if isinstance(part.time, str)),
    }


def slips(
    columns: Collection[Column], noted: Mapping[ColumnParser, ColumnProfile]
) -> Iterator[str]:
    steps = {s for column in columns for s in column.dataset.steps if isinstance(s, Where)}
    trues = {(column.name, column.true) for column in columns if isinstance(column, Binary)}
    expected = trues | {(step.column, step.key) for step in steps if not step.listed}
    parts = {(step.column, step.key) for step in steps if step.listed}
    # A batch may well lack a rare value, and refusing just such batches would bias a monitor.
    is_batch = any(column.dataset.arrival is not None for column in columns)
    for parser, profile in noted.items():
        name, is_whole = parser.column, profile.any_cell and profile.complete and not is_batch
        only_ticks = is_whole and profile.any_blank and not profile.strays
        if not (profile.any_cell or profile.complete):
            yield f"column {name!r} could not be checked, since the table cannot be read twice"
        elif isinstance(parser, Number) and parser.within:
            yield from [_coded(name)] * _are_codes(profile.strays)
            yield from [_all_clamped(name, *parser.within)] * (is_whole and profile.matched == {0})
        elif isinstance(parser, NumberOrTime):
            yield from [_out_of_order(name)] * (profile.matched == {0})
        elif isinstance(parser, Number):
            yield from [_not_binary(name)] * bool(profile.strays)
            yield from [_tick_box(name)] * (only_ticks and profile.matched == {1})
        elif isinstance(parser, Match):
            # A key such as "?" is there to find missing cells.
            keys = [key for key in parser.keys if str(key).lower() not in NO_VALUE]
            missed = _near_misses(keys, profile.strays)
            for key, how in list(missed.items())[:_MOST_TOLD]:
                remedy = " and use " + column_options(name, case="lower") if how == _CASE else ""
                yield f"in column {name!r}, the key {show_key(key)} {how}" + remedy
            matched = {parser.keys[int(position)] for position in profile.matched}
            # That none of a list of keys matches is suspect too, unless they are a few parts.
            astray = bool(profile.strays) and not matched
            absent = [
                key
                for key in keys
                if key not in matched
                and key not in missed
                and ((name, key) in expected or (astray and (name, key) not in parts))
            ]
            cuts = any((step.column, step.key) == (name, key) for step in steps for key in absent)
            yield from [_absent(name, absent, cuts)] * (is_whole and bool(absent))
            if len(parser.keys) == 1 and matched and not missed and (name, *matched) in trues:
                yield from [_tick_box(name)] * only_ticks
                if _has_third_answer(parser.keys[0], profile.strays):
                    yield _third_answer(name, parser.keys[0])


def denominators(requests: Collection[Request]) -> dict[Joint, Moments]:
    """For each ratio of two columns, a request for its denominator alone. It is never released."""
    ratios = (each for each in requests if isinstance(each, Joint) and not each.weighted)
    return {ratio: Moments(ratio.second) for ratio in ratios}


def missing_numerators(alone: Mapping[Joint, Moments], answers: Tallies) -> Iterator[str]:
    """Warn of each ratio whose denominator changes when rows with no numerator are dropped."""
    for ratio, denominator in alone.items():
        (units, total, _), (kept_units, _, kept_total, *_) = answers[denominator], answers[ratio]
        # Totals are measured from the lower bound, so above 0 a lost unit matters in itself.
        if total != kept_total or (units != kept_units and ratio.second.low > 0):
            yield _missing_numerator(ratio)


def _missing_numerator(ratio: Joint) -> str:
    name, formula = ratio.first.name, repr(formula_of(ratio.first.name))
    remedy = column_options(name, blank=0) if isinstance(name, str) else "fill_missing(0)"
    return (
        f"in {describe_slice(ratio.first.dataset)}, some rows have {ratio.second.name} "
        f"but no {name}, "
        "and the ratio leaves them out of its denominator too; if a blank means 0, say so with "
        + remedy
        + f", or if it is unknown, take the ratio in filter(~{formula}.is_missing())"
    )


def _are_codes(numbers: Collection[object]) -> bool:
    """Whether they are like -99, as surveys write for a missing answer, and not like amounts."""
    codes = [re.fullmatch("-[789]+", show(_number(number))) for number in numbers if number != -1]
    return 0 < len(codes) <= FEW and all(codes)


def _coded(name: str) -> str:
    return (
        f"the negative numbers in column {name!r} all look like codes for a missing answer, but "
        "count as its lower bound; declare them with "
        + column_options(name, missing=[...])
        + ", or if they "
        "are amounts, lower the bound"
    )


def _all_clamped(name: str, low: float, high: float) -> str:
    return (
        f"no value of column {name!r} lies from {show(low)} to {show(high)}, so its bounds clamp "
        "them all; give bounds in the column's own units, or convert it with a formula"
    )


def _out_of_order(name: str) -> str:
    return (
        f"column {name!r} seems to hold dates as digits with the year last, but time= orders them "
        "as numbers; write them with the year first, or store them as dates"
    )


def _tick_box(name: str) -> str:
    return (
        f"every cell of column {name!r} is yes or missing, as in a tick box, and blanks are "
        "dropped; say what a blank means with "
        + column_options(name, blank="no")
        + ", or blank='NA' if it is unknown"
    )


def _absent(name: str, keys: list[Key], cuts: bool) -> str:
    listed = ", ".join(map(show_key, keys[:_MOST_TOLD])) + ", ..." * (len(keys) > _MOST_TOLD)
    remedy = ", or if a slice may be empty, take it from partition()" * cuts
    return f"no cell of column {name!r} matches {listed}; check the spelling{remedy}"


def _not_binary(name: str) -> str:
    return (
        f"column {name!r} is read as binary but holds values other than 0 and 1, and any above 1 "
        f"counts as yes; name the value for yes with true=, declare codes missing with "
        + column_options(name, missing=[...])
        + ", or read fractions with bounded()"
    )


def _has_third_answer(key: Key, strays: Collection[object]) -> bool:
    """Whether a column of yes and no holds other words too, or a code such as 9."""
    if show(key).strip("'").lower() not in (*TRUTH_WORDS, "y", "n", "1", "0"):
        return False
    words = {cell.strip().lower() for cell in strays if isinstance(cell, str)}
    opposites = words & {*TRUTH_SPELLINGS, "y", "n"}
    if opposites and any(parse_text_key(word) is None for word in words - opposites):
        return True
    numbers = {show(_number(cell)) for cell in strays}
    codes = {number for number in numbers if re.fullmatch("-?[789]+|-1", number)}
    return len(strays) <= FEW and bool(codes) and numbers - codes in ({"0"}, {"1"}, {"2"})


def _third_answer(name: str, key: Key) -> str:
    return (
        f"column {name!r} holds answers other than yes and no, which true={show_key(key)} counts "
        "as no; declare them missing with "
        + column_options(name, missing=[...])
        + ", or if they do mean no, "
        f"write binary(col({name!r}) == {show_key(key)})"
    )


def _near_misses(keys: Collection[Key], strays: Collection[object]) -> dict[Key, str]:
    """For each key that nearly matches a cell that no key matches, how, and what to do."""
    found: dict[Key, str] = {}
    by_outline = {_outline(key): key for key in keys if isinstance(key, str)} if strays else {}
    numbers = {_rounded(n): k for k in keys if (n := _number(k)) is not None} if strays else {}
    for cell in strays:
        if isinstance(cell, str) and (key := by_outline.get(_outline(cell))):
            found[key] = _CASE if cell.strip().lower() == key.lower() else found.get(key, _FORM)
        elif (number := _number(cell)) is not None and _rounded(number) in numbers:
            near = numbers[_rounded(number)]
            found[near] = _FORM if number == _number(near) else _ROUNDING
    return {key: found[key] for key in keys if key in found}


_CASE = "misses cells that differ from it only in case; correct it, or write it in lower case"
_FORM = (
    "misses cells that differ from it only in case, width, spacing, punctuation or zeros; correct "
    "the key or the cells, or if they do differ, list both in one partition() or categorical()"
)
_ROUNDING = "misses numbers that differ from it only by a rounding error; round the column first"


def _outline(text: str) -> str:
    """Text apart from case, width, spacing and punctuation, but 1.5 is not 15, nor -1 1."""
    plain = unicodedata.normalize("NFKC", text).casefold().strip()
    if isinstance(number := parse_text_key(plain), float):
        return repr(number)
    outline, parted = "", False
    for letter in plain:
        if letter.isspace() or unicodedata.category(letter).startswith(("P", "C")):
            parted = True
        else:
            outline += " " * (parted and letter.isdigit() and outline[-1:].isdigit()) + letter
            parted = False
    return outline or plain


def _number(cell: object) -> float | None:
    number = parse_text_key(cell.strip()) if isinstance(cell, str) else cell
    return number_of(number) if kind_of(number) == "number" else None


def _rounded(number: float) -> float:
    """To the digits of a float32, unless it is whole. Readers of SAS files give 0 as 5e-79."""
    if not math.isfinite(number) or number.is_integer():
        return number
    return float(f"{round(number, 12):.7g}") if abs(number) < 1e6 else number
