"""Parse numbers and dates as people and programs write them in files. Ambiguity is an error."""

from __future__ import annotations

import contextlib
import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal

from evalgebra.tables.diagnostics.errors import UnreadableValue
from evalgebra.tables.diagnostics.messages import either_option, file_options
from evalgebra.tables.diagnostics.sniffing import MAX_VALUE_LENGTH
from evalgebra.tables.parsing.column_parsers import ColumnParser, Number, wrong_kind_error
from evalgebra.tables.parsing.values import DECIMAL_NUMBER, ISO_TIME, TextFormat
from evalgebra.tables.sources import File

_TO_ASCII = {ord("−"): ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
"""The minus sign, and the full-width forms that East Asian keyboards type."""

_GROUP_SEPARATORS = " '’\u00a0\u202f\u2009"
_GROUPED = {
    # In India, all groups but the last have two digits.
    mark: re.compile(
        rf"[+-]?(?:[1-9][0-9]{{0,2}}([{other}{_GROUP_SEPARATORS}])(?:[0-9]{{3}}\1)*"
        rf"|[1-9][0-9]?({'[,]' if mark == '.' else '(?!)'})(?:[0-9]{{2}},)+)"
        rf"[0-9]{{3}}(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_CURRENCY = re.compile(
    r"[A-Z]{0,2}[$£¥€₹₩₽₺₪₫₦₱฿￥]|(?<![A-Za-z])(?:USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK"
    r"|PLN|CZK|BRL|MXN|ZAR|Rs\.?|kr\.?|zł|Kč)(?![A-Za-z])"
)
_DECIMAL_POINT_CURRENCIES = ("$", "US$", "£", "¥", "₹")
"""After one of these, a comma before three digits groups thousands."""
_CENSORED = re.compile(r"([<≤>≥])=?\s*([^<>≤≥]+)")
_DURATION = re.compile(r"(-?)([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_SECONDS_PER_UNIT = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}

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


def default_decimal_mark(delimiter: str | None) -> str:
    """Spreadsheets put semicolons between fields where the decimal mark is a comma."""
    return "," if delimiter == ";" else "."


class FileTextFormat(TextFormat):
    """How numbers and dates are written in one column of one file, given the file's options."""

    def __init__(
        self,
        file: File,
        parser: ColumnParser,
        delimiter: str | None,
        warn: Callable[[str], None],
    ) -> None:
        self._file, self._warn = file, warn
        self._bounds = parser.bounds if isinstance(parser, Number) else None
        self._marks = file.decimal or ".,"
        self.default_mark = default_decimal_mark(delimiter)
        self._may_be_list = delimiter == "," and file.decimal is None
        self._currencies: set[str] = set()
        self.decimal_comma = "," in self._marks and not self._may_be_list
        if file.decimal:
            self.ambiguous_pattern = "[.]" if self.decimal_comma else None
        elif self.decimal_comma:
            other_mark = "." if delimiter == ";" else ","
            self.ambiguous_pattern = f"^[+-]?[1-9][0-9]{{0,2}}[{other_mark}][0-9]{{3}}$"

    def number(self, text: str) -> float:
        if len(text) > MAX_VALUE_LENGTH:
            raise wrong_kind_error("number")
        text = text.translate(_TO_ASCII)
        if match := _CENSORED.fullmatch(text):
            return self._censored(match[1] in "<≤", self.number(match[2]))
        if match := _DURATION.fullmatch(text):
            return self._duration(*match.groups("0"))
        if text.endswith("%"):
            return self._percentage(self._bare_number(text[:-1].rstrip()))
        if match := _CURRENCY.search(text):
            return self._money(match[0], text[: match.start()], text[match.end() :])
        # Without a currency, (1) is more likely a footnote marker than a negative amount.
        return self._bare_number(_with_leading_sign(text) if re.search("[.,]", text) else text)

    def time(self, text: str) -> dt.datetime:
        if len(text) > MAX_VALUE_LENGTH or re.fullmatch(ISO_TIME, text):
            return super().time(text)
        return _written_time(text.translate(_TO_ASCII), self._file)

    def _bare_number(self, text: str, expected: str | None = None) -> float:
        """Parse a plain number. One like 1,250 must have the ``expected`` decimal mark."""
        expected = self.default_mark if expected is None else expected
        candidates = {m: n for m in self._marks if (n := _with_decimal_mark(text, m)) is not None}
        if not candidates:
            raise wrong_kind_error("number")
        if len(set(candidates.values())) > 1 and not (expected and expected in text):
            raise UnreadableValue(
                "holds a number whose mark could be decimal or could group thousands; "
                "say which is decimal with " + either_option("decimal", ".", ",")
            )
        if self._may_be_list and re.fullmatch("[0-9]{1,2},[0-9]{1,2}", text):
            self._may_be_list = False
            self._warn(
                "holds two numbers with a comma between them, which are read as one decimal but "
                "may be a list of choices; if commas are decimal, say so with "
                + file_options(decimal=",")
                + ", and otherwise give each choice a column of its own"
            )
        return candidates.get(expected, next(iter(candidates.values())))

    def _money(self, currency: str, before: str, after: str) -> float:
        if currency not in self._currencies:
            self._currencies.add(currency)
            if len(self._currencies) > 1:
                self._warn("holds amounts in more than one currency, and none is converted")
        is_prefix = not re.search("[0-9]", before)
        if not is_prefix and re.search("[0-9]", after):
            raise wrong_kind_error("number")
        text = _with_leading_sign(before.strip() + after.strip())
        if (
            is_prefix
            and currency in _DECIMAL_POINT_CURRENCIES
            and "." in self._marks
            and "," in text
        ):
            return self._bare_number(
                text.replace(",", "") if _GROUPED["."].fullmatch(text) else text
            )
        # Money rarely has three decimals, so 1.200 is ambiguous whatever the default mark.
        return self._bare_number(text, expected="")

    def _percentage(self, points: float) -> float:
        if self._file.percent is None:
            raise UnreadableValue(
                "holds a percentage; say whether 45% is 45 with "
                + file_options(percent="points")
                + ", or 0.45 with "
                + file_options(percent="fraction")
            )
        return points if self._file.percent == "points" else float(Decimal(repr(points)) / 100)

    def _duration(self, sign: str, hours: str, minutes: str, seconds: str) -> float:
        if self._file.durations is None:
            raise UnreadableValue(
                "holds a duration or a time of day, in hours and minutes; give the unit of the "
                "number with "
                + file_options(durations="days")
                + ", or 'hours', 'minutes' or 'seconds'"
            )
        total = float(hours) * 3_600 + float(minutes) * 60 + float(seconds)
        return (-total if sign else total) / _SECONDS_PER_UNIT[self._file.durations]

    def _censored(self, below: bool, limit: float) -> float:
        """Accept a value such as <0.5 only if all its possible values clamp to the same bound."""
        if self._bounds is not None:
            low, high = self._bounds
            if (below and limit <= low) or (not below and limit >= high):
                return limit
        raise UnreadableValue(
            "holds a limit, with < or >, in place of a number; read it as a bounded column whose "
            "bounds lie at or inside such limits, so that the value is simply clamped"
        )


def _with_leading_sign(text: str) -> str:
    """Accountants write a negative amount in brackets, or with the sign last."""
    if match := re.fullmatch(r"\(\s*([0-9.,].*?)\s*\)|([0-9].*)-", text):
        return f"-{match[1] or match[2]}"
    return text


def _with_decimal_mark(text: str, mark: str) -> float | None:
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1] or grouped[2], "")
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if re.fullmatch(DECIMAL_NUMBER, text) else None


def _written_time(text: str, file: File) -> dt.datetime:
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
    raise wrong_kind_error("time")


def _unambiguous(days: set[dt.date]) -> dt.date:
    if len(days) > 1:
        raise UnreadableValue(
            "holds a date whose day and month could be either way round; "
            "say which with " + either_option("date_order", "dmy", "mdy")
        )
    (day,) = days
    return day


def _possible_dates(fields: tuple[str, ...], file: File) -> set[dt.date]:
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
