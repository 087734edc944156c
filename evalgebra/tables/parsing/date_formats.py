"""Parse dates and times as programs and people write them. An ambiguous date is an error."""

from __future__ import annotations

import contextlib
import datetime as dt
import re

from evalgebra.tables.diagnostics.errors import UnreadableValue
from evalgebra.tables.diagnostics.messages import either, file_options
from evalgebra.tables.parsing.column_parsers import wrong_kind
from evalgebra.tables.sources import File

_MONTHS = "january february march april may june july august september october november december"
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
"""Hours east of UTC. The American names are those of RFC 5322."""

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:,? |t|:| at )(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)? ?(?:(?P<meridiem>[ap])\.?m\.?)? ?"
    rf"(?:(?P<zone>{'|'.join(_ZONES)})|(?:utc|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?))?)?"
)
_DATES = [
    re.compile(_WEEKDAY + fields + _CLOCK, re.ASCII)
    for fields in (
        r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
        r"[-/., ]+(\d{1,4})\.?",
        r"(\d\d?)([a-z]{3})(\d{4}|\d\d)",
    )
]
_COMPACT = re.compile(r"(\d{8})(?:t?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?z?)?", re.ASCII)
_YEAR_AND_MONTH = [
    re.compile(r"(?P<year>\d{4})(?:[-/]|m)(?P<month>\d\d?)", re.ASCII),
    re.compile(r"(?P<month>\d\d?(?=[-/])|[a-z]{3,9})[-/., ]*(?P<year>\d{4})", re.ASCII),
]
_SERIAL = re.compile(r"-?\d{1,6}([.,]\d+)?", re.ASCII)
_DAY_ZERO = {1900: (1899, 12, 30), 1904: (1904, 1, 1), 1960: (1960, 1, 1), 1970: (1970, 1, 1)}
"""Excel wrongly counts 29 February 1900, so its serial dates are valid only from 1 March 1900."""


def parse_written_time(text: str, file: File) -> dt.datetime:
    text = " ".join(text.lower().split())
    with contextlib.suppress(ValueError, OverflowError):
        if _SERIAL.fullmatch(text):
            return _serial_date(float(text.replace(",", ".")), file)
        if match := _COMPACT.fullmatch(text):
            hour, minute, second = map(int, match.groups("0")[1:])
            day = _unambiguous(_possible_compact_dates(match[1], file))
            return dt.datetime.combine(day, dt.time(hour, minute, second))
        for match in filter(None, (form.fullmatch(text) for form in _DATES)):
            day = _unambiguous(_possible_dates(match.group(1, 2, 3), file))
            return dt.datetime.combine(day, _time_of_day(**match.groupdict("")))
        for match in filter(None, (form.fullmatch(text) for form in _YEAR_AND_MONTH)):
            return _with_day(dt.datetime(int(match["year"]), _month(match["month"]), 1), file)
    raise wrong_kind("time")


def _unambiguous(days: set[dt.date]) -> dt.date:
    if len(days) > 1:
        raise UnreadableValue(
            "holds a date whose day and month could be either way round; "
            "say which with " + either("date_order", "dmy", "mdy")
        )
    (day,) = days
    return day


def _possible_dates(fields: tuple[str, ...], file: File) -> set[dt.date]:
    """List every date that three fields can stand for."""
    if len(fields[0]) == 4 and fields[0].isdigit():
        orders = ["ymd"]
    elif fields[0].isalpha():
        orders = ["mdy"]
    elif fields[1].isalpha():
        orders = ["ymd" if file.date_order == "ymd" else "dmy"]
    elif file.date_order:
        orders = [file.date_order]
    else:
        orders = ["dmy", "mdy"] if len(fields[2]) == 4 else ["dmy", "mdy", "ymd"]
    days = set()
    for order in orders:
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        with contextlib.suppress(ValueError):
            days.add(dt.date(_year(year, file), _month(month), int(day)))
    return days


def _possible_compact_dates(digits: str, file: File) -> set[dt.date]:
    """Read eight digits. A final year of 19xx or 20xx cannot be mistaken for a month and day."""
    if year_first := _possible_dates((digits[:4], digits[4:6], digits[6:]), file):
        return year_first
    if digits[4:6] in ("19", "20"):
        return _possible_dates((digits[:2], digits[2:4], digits[4:]), file)
    return set()


def _year(digits: str, file: File) -> int:
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError
    if file.earliest_year is None:
        raise UnreadableValue(
            "holds a date with a two-digit year; give the first year that it could be, "
            "as in " + file_options(earliest_year=1950)
        )
    return file.earliest_year + (int(digits) - file.earliest_year) % 100


def _month(field: str) -> int:
    for number, name in enumerate(_MONTHS.split(), start=1):
        if name.startswith(field):
            return number
    return int(field)


def _with_day(first: dt.datetime, file: File) -> dt.datetime:
    if file.day_of_month is None:
        raise UnreadableValue(
            "holds a month with no day; say which day it stands for, as in "
            + file_options(day_of_month=1)
        )
    return first.replace(day=file.day_of_month)


def _serial_date(days: float, file: File) -> dt.datetime:
    if file.serial_dates is None:
        raise UnreadableValue(
            "holds a number where a date belongs; if it is a serial date, say where it counts "
            "from with "
            + file_options(serial_dates=1900)
            + " for Excel, or 1960 for SAS and Stata, or 1970 for R"
        )
    if file.serial_dates == 1900 and days < 61:
        raise ValueError
    # A fraction of a day is rarely exact, and Excel keeps no more than milliseconds.
    elapsed = dt.timedelta(milliseconds=round(days * 86_400_000))
    return dt.datetime(*_DAY_ZERO[file.serial_dates]) + elapsed


def _time_of_day(
    hour: str, minute: str, second: str, fraction: str, meridiem: str, zone: str, offset: str
) -> dt.time:
    hours = int(hour or 0)
    if meridiem and not 1 <= hours <= 12:
        raise ValueError
    if meridiem:
        hours = hours % 12 + (12 if meridiem == "p" else 0)
    utc_offset = dt.timedelta(hours=_ZONES.get(zone, 0))
    if offset:
        digits = offset[1:].replace(":", "")
        hh, mm = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
        utc_offset = dt.timedelta(hours=int(hh), minutes=int(mm))
        if offset.startswith("-"):
            utc_offset = -utc_offset
    micro = int(fraction.ljust(6, "0"))
    return dt.time(hours, int(minute or 0), int(second or 0), micro, dt.timezone(utc_offset))
