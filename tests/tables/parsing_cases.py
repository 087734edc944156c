"""Raw values and their expected parsed values, written by hand. Every engine must pass them all."""
# The lists are joined with + so that the formatter keeps several cases on a line.
# ruff: noqa: RUF005

import datetime as dt
import math
from decimal import Decimal
from typing import NamedTuple

import pyarrow as pa

from evalgebra.tables.parsing.column_parsers import (
    Identifier,
    KeyPosition,
    Number,
    NumberOrTime,
    Time,
)

OTHER = -1
"""Marks a value that is present but matches no key."""

DAY = dt.date(2024, 3, 10)


def time_at(*clock):
    moment = dt.datetime.combine(DAY, dt.time(*clock), dt.UTC)
    return (moment - dt.datetime.fromtimestamp(0, dt.UTC)) // dt.timedelta(microseconds=1)


def keys(*listed):
    return lambda name: KeyPosition(name, listed)


class Case(NamedTuple):
    parser: object
    pairs: list
    """Pairs of a raw and a parsed value. For an identifier, equal parsed values are one person."""
    dtype: object = pa.string()
    options: dict | None = None


def missing(*raw_values):
    return [(raw, None) for raw in raw_values]


CODES = missing(None, "", " ", "NA", "n/a", "NULL", "\\N", ".", ".A", "?", "UNK", "nask", "#NULL!")
NO_VALUES = CODES + missing("None", "nil", "NaT", "-", "—")
HALF_PAST_TWO = dt.datetime.combine(DAY, dt.time(2, 30, 1, 5))  # New York has no such time

CASES = {
    "numbers": Case(
        Number,
        [(" 0.25\t", 0.25), ("+.5E0", 0.5), ("Yes", 1), ("FALSE", 0), ("-INF", -math.inf)]
        + [("1e999", math.inf), ("\u00a007", 7), *NO_VALUES],
    ),
    "times": Case(
        Time,
        [("2024-03-10", time_at(0)), ("2024-03-10 02:30", time_at(2, 30)), *missing("0000-00-00")]
        + [
            ("2024-03-11T01:30:00+13:30", time_at(12)),
            ("2024-03-10T11:59:59.9Z", time_at(11, 59, 59, 900000)),
        ]
        + [("2024-03-09T23:00:00.0000019-01", time_at(0, 0, 0, 1)), *NO_VALUES],
    ),
    "instants": Case(NumberOrTime, [("3", 3), ("2024-03-10T01:00", time_at(1)), *NO_VALUES]),
    "typed instants": Case(NumberOrTime, [(DAY, time_at(0)), (None, None)], pa.date32()),
    "zoneless times": Case(Time, [(HALF_PAST_TWO, time_at(2, 30, 1, 5))], pa.timestamp("us")),
    "words": Case(
        keys("north", "North", "café", "NA"),
        [("north", 0), (" North ", 1), ("NORTH", OTHER), ("nörth", OTHER), ("cafe\u0301", 2)]
        + [("café", 2), ("cafe", OTHER), ("NA", 3), ("None", OTHER), ("ná", OTHER)]
        + missing("na", ".", "UNK", "-", None),
    ),
    "whole numbers as keys": Case(
        keys("2", "-3", "07", "4.5", "5.0"),
        [("2", 0), ("2.0", 0), ("2.00", 0), ("02", OTHER), ("2.01", OTHER), ("20", OTHER)]
        + [("-3.0", 1), ("07", 2), ("7", OTHER), ("07.0", OTHER), ("4.50", OTHER), ("5.0", 4)],
    ),
    "yes": Case(keys("Yes"), [("YES", 0), ("1.0", 0), ("no", OTHER), ("yés", OTHER), *NO_VALUES]),
    "a sign": Case(keys("+"), [("+", 0), ("-", OTHER), *CODES]),
    "numbers as keys": Case(keys(1.0, 2.0), [("2.0", 1), ("true", 0), ("3", OTHER), *NO_VALUES]),
    "codes": Case(
        keys("0", "2"), [(2, 1), (0, 0), (1, OTHER), (-1, OTHER), (9, OTHER)], pa.int64()
    ),
    "days": Case(keys(DAY), [("2024-03-10T23:59", 0), ("2024-03-11", OTHER), *NO_VALUES]),
    "bytes": Case(keys("F", "é"), [(b"F ", 0), ("é".encode(), 1), (b"", None)], pa.binary()),
    "numbers in bytes": Case(Number, [(b"1.5", 1.5), (b".", None)], pa.binary()),
    "identifiers": Case(
        Identifier,
        [(raw, "7") for raw in ("7", " 7 ", "7.0", "7.00", "7.000000000000000000e+00")]
        + [(raw, "100000") for raw in ("100000", "1e+05", "1.0E5")]
        + [
            ("Jos\u00e9", "José"),
            ("Jose\u0301", "José"),
            ("9007199254740993.0", "9007199254740993"),
        ]
        + [(raw, raw) for raw in ("07", "7.1", "7.10", "1e5", "1E5", "aB", "Ab", "Jose", "Ná")]
        + [(raw, raw) for raw in ("9007199254740992", "9007199254740993", "1.5e+00", "राम", "한")]
        + NO_VALUES,
    ),
    "long identifiers": Case(Identifier, [(2**53, 0), (2**53 + 1, 1), (None, None)], pa.int64()),
    "float identifiers": Case(
        Identifier, [(0.0, 0), (-0.0, 0), (7.5, 1), *missing(math.nan, None)], pa.float64()
    ),
    "decimal identifiers": Case(
        Identifier, [(Decimal(10**20), 0), (Decimal(10**20 + 1), 1)], pa.decimal128(25, 2)
    ),
    "identifiers in bytes": Case(
        Identifier,
        [(b"7", 0), (b"7.0 ", 0), (b"\0\t", 1), (b"\0\n", 2), (b"\xff", 3), (b"\xfe", 4)]
        + missing(b"", b"NA"),
        pa.binary(),
    ),
    "missing codes in text": Case(
        Number,
        [("9", None), ("9.0", None), (" Refused", None), ("99", 99), ("", None)],
        options={"missing": [9, "refused"]},
    ),
    "missing codes in numbers": Case(
        keys(1.0), [(9, None), (1, 0), (2, OTHER)], pa.int64(), {"missing": ["9", "refused"]}
    ),
    "missing dates": Case(
        Time,
        [(DAY, time_at(0)), (dt.date(1900, 1, 1), None)],
        pa.date32(),
        {"missing": ["1900-01-01"]},
    ),
    "missing identifiers": Case(
        Identifier, [(0, None), (2**53, 0), (2**53 + 1, 1)], pa.int64(), {"missing": [0]}
    ),
    "a tick box": Case(
        keys("Y"),
        [("Y", 0), ("", OTHER), (" ", OTHER), (None, OTHER), ("NA", None), ("9", None)],
        options={"blank": "no", "missing": [9]},
    ),
    "blank text as a number": Case(Number, [("1", 1), ("", 0), (None, 0)], options={"blank": "no"}),
    "blank numbers": Case(
        Number,
        [(2.0, 2), (None, 0), (math.nan, 0), (-99.0, None)],
        pa.float64(),
        {"blank": 0, "missing": [-99]},
    ),
    "upper case": Case(
        keys("Y", "ÉTÉ", "Aß", "N", "y"),
        [("y", 0), ("Y", 0), ("été", 1), ("aß", 2), ("", 3), ("ete", OTHER)],
        options={"case": "upper", "blank": "n"},
    ),
    "identifiers in one case": Case(
        Identifier, [("aB", 0), ("Ab", 0), ("É", 1), ("é", 1), ("e", 2)], options={"case": "lower"}
    ),
}

REFUSED = {
    "a word for a number": (Number, pa.array(["1", "yés"]), "other than a number"),
    "the end of a day": (Time, pa.array(["2024-03-10T24:00"]), "other than a date"),
    "no instant": (NumberOrTime, pa.array(["soon"]), "other than a"),
    "bytes that are no text": (keys("F"), pa.array([None, b"\xe9"]), "bytes that are not UTF-8"),
    "a spreadsheet's identifier": (Identifier, pa.array(["1.23457E+11"]), "lost digits"),
    "a long float as text": (Identifier, pa.array(["1.2345678901234568e+17"]), "lost digits"),
    "15 digits of 16": (Identifier, pa.array(["4.00000000000001e+15"]), "lost digits"),
    "a long float": (Identifier, pa.array([2.0**53]), "lost digits"),
    "a long float32": (Identifier, pa.array([2.0**24], pa.float32()), "lost digits"),
}
