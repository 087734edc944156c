"""Likely slips in a query's keys and binary columns, from the notes that its readings took.

Each looks at a whole column, and never at a slice: an empty part or cell is ordinary.
"""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Collection, Iterator, Mapping

from evalgebra.data.columns import Binary, Column
from evalgebra.data.keys import TRUTH_SPELLINGS, TRUTH_WORDS, Key, show_key, typed_reading
from evalgebra.data.steps import Where
from evalgebra.tables.cells import NO_VALUE, kind_of, number_of
from evalgebra.tables.faults import MISSING_CODES, recoded
from evalgebra.tables.readings import ColumnReading, Match, Notes

_MOST_TOLD = 5


def slips(columns: Collection[Column], noted: Mapping[ColumnReading, Notes]) -> Iterator[str]:
    steps = dict.fromkeys(s for c in columns for s in c.dataset.steps if isinstance(s, Where))
    parts = {(step.column, step.key) for step in steps if step.listed}
    trues = {(c.name, c.true) for c in columns if isinstance(c, Binary)}
    expected = trues | {(step.column, step.key) for step in steps if not step.listed}
    # A batch may well lack a rare value, and refusing just such batches would bias a monitor.
    is_batch = any(column.dataset.arrival is not None for column in columns)
    for reading, notes in noted.items():
        name = reading.column
        if not (notes.any_cell or notes.complete):
            yield f"column {name!r} could not be checked, since the table cannot be read twice"
        elif not isinstance(reading, Match):
            yield from [_not_binary(name)] if notes.strays else []
        elif keys := [key for key in reading.keys if str(key).lower() not in NO_VALUE]:
            missed = _near_misses(keys, notes.strays)
            for key, how in list(missed.items())[:_MOST_TOLD]:
                remedy = f" and use {recoded(_LOWER, name)}" * (how == _CASE)
                yield f"in column {name!r}, the key {show_key(key)} {how}{remedy}"
            matched = {reading.keys[int(position)] for position in notes.matched}
            if notes.any_cell and notes.complete and not is_batch:
                # That none of a list of keys matches is suspect too, unless they are a few parts.
                astray = bool(notes.strays) and not matched
                absent = [
                    key
                    for key in keys
                    if key not in matched
                    and key not in missed
                    and ((name, key) in expected or (astray and (name, key) not in parts))
                ]
                yield from [_absent(name, absent)] if absent else []
            for key in matched:
                if (name, key) in trues and not missed and _has_third_answer(key, notes.strays):
                    yield _third_answer(name, key)


def _absent(name: str, keys: list[Key]) -> str:
    listed = ", ".join(map(show_key, keys[:_MOST_TOLD])) + ", ..." * (len(keys) > _MOST_TOLD)
    return (
        f"no cell of column {name!r} matches {listed}; check the spelling, or if a slice may be "
        "empty, take it from partition()"
    )


def _not_binary(name: str) -> str:
    return (
        f"column {name!r} is read as binary but holds values other than 0 and 1, and any above 1 "
        f"counts as yes; name the value for yes with true=, declare codes missing with "
        f"{recoded(MISSING_CODES, name)}, or read fractions with bounded()"
    )


def _has_third_answer(key: Key, strays: Collection[object]) -> bool:
    """Whether a column of yes and no holds other words too."""
    if str(key).lower() not in (*TRUTH_WORDS, "y", "n", "1", "0"):
        return False
    words = {cell.strip().lower() for cell in strays if isinstance(cell, str)}
    opposites = words & {*TRUTH_SPELLINGS, "y", "n"}
    return bool(opposites) and any(typed_reading(word) is None for word in words - opposites)


def _third_answer(name: str, key: Key) -> str:
    return (
        f"column {name!r} holds answers other than yes and no, which true={show_key(key)} counts "
        f"as no; declare them missing with {recoded(MISSING_CODES, name)}, or if they do mean no, "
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


_LOWER = "case='lower'"
_CASE = "misses cells that differ from it only in case; correct it, or write it in lower case"
_FORM = (
    "misses cells that differ from it only in case, width, spacing, punctuation or zeros; correct "
    "the key or the cells, or if they do differ, list both in one partition() or categorical()"
)
_ROUNDING = "misses numbers that differ from it only by a rounding error; round the column first"


def _outline(text: str) -> str:
    """Text apart from case, width, spacing and punctuation, but 1.5 is not 15, nor -1 1."""
    plain = unicodedata.normalize("NFKC", text).casefold().strip()
    if isinstance(number := typed_reading(plain), float):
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
    number = typed_reading(cell.strip()) if isinstance(cell, str) else cell
    return number_of(number) if kind_of(number) == "number" else None


def _rounded(number: float) -> float:
    """To the digits of a float32, unless it is whole. Readers of SAS files give 0 as 5e-79."""
    if not math.isfinite(number) or number.is_integer():
        return number
    return float(f"{round(number, 12):.7g}") if abs(number) < 1e6 else number
