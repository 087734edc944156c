"""Numbers and dates as spreadsheets and people write them. Two readings are an error."""

from __future__ import annotations

import contextlib
import datetime as dt
import re

from evalgebra.tables.cells import ISO_TIME, PLAIN_NUMBER, Notation
from evalgebra.tables.faults import Unreadable
from evalgebra.tables.readings import misfit
from evalgebra.tables.sources import File

_TO_ASCII = {ord("−"): ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
"""The minus sign, and the full-width forms that East Asian keyboards type."""

_SPACERS = " '’\u00a0\u202f\u2009"
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9][0-9]{{0,2}}([{other}{_SPACERS}])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}

_MONTHS = "january february march april may june july august september october november december"
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/., ]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?"
    r"(?:(?:,? +|t)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,6})\d*)?)?"
    r" *([ap]m)? *(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)


class FileNotation(Notation):
    def __init__(self, file: File, delimiter: str | None = None) -> None:
        self._file = file
        self._marks = file.decimal or ".,"
        # Semicolons are what spreadsheets put between cells where the decimal mark is a comma.
        self._usual = "," if delimiter == ";" else "."
        self.commas = "," in self._marks
        if file.decimal:
            self.doubtful = "[.]" if self.commas else None
        else:
            unusual = "." if delimiter == ";" else ","
            self.doubtful = f"^[+-]?[1-9][0-9]{{0,2}}[{unusual}][0-9]{{3}}$"

    def number(self, text: str) -> float:
        text = text.translate(_TO_ASCII)
        readings = {m: n for m in self._marks if (n := _number(text, m)) is not None}
        if not readings:
            raise misfit("number")
        if len(set(readings.values())) > 1 and self._usual not in text:
            raise Unreadable(
                "holds a number whose mark could be decimal or could group thousands; "
                "say which is decimal with File(decimal='.') or File(decimal=',')"
            )
        return readings.get(self._usual, next(iter(readings.values())))

    def time(self, text: str) -> dt.datetime:
        if re.fullmatch(ISO_TIME, text):
            return super().time(text)
        found = _DATE.fullmatch(" ".join(text.lower().split()))
        days = self._days(*found.group(1, 2, 3)) if found else set()
        if len(days) > 1:
            raise Unreadable(
                "holds a date whose day and month could be either way round; "
                "say which with File(date_order='dmy') or File(date_order='mdy')"
            )
        with contextlib.suppress(ValueError):
            if found and days:
                return dt.datetime.combine(days.pop(), _clock(*found.groups("")[3:]))
        raise misfit("time")

    def _days(self, *fields: str) -> set[dt.date]:
        """Every day that three fields can stand for."""
        if len(fields[0]) == 4 and fields[0].isdigit():
            orders = ["ymd"]
        elif fields[0].isalpha():
            orders = ["mdy"]
        elif fields[1].isalpha():
            orders = ["ymd" if self._file.date_order == "ymd" else "dmy"]
        elif self._file.date_order:
            orders = [self._file.date_order]
        else:
            orders = ["dmy", "mdy"] if len(fields[2]) == 4 else ["dmy", "mdy", "ymd"]
        days = set()
        for order in orders:
            year, month, day = (fields[order.index(letter)] for letter in "ymd")
            with contextlib.suppress(ValueError):
                days.add(dt.date(self._year(year), _month(month), int(day)))
        return days

    def _year(self, digits: str) -> int:
        if len(digits) == 4:
            return int(digits)
        if len(digits) != 2:
            raise ValueError
        earliest = self._file.earliest_year
        if earliest is None:
            raise Unreadable(
                "holds a date with a two-digit year; give the first year that it could be, "
                "as in File(earliest_year=1950)"
            )
        return earliest + (int(digits) - earliest) % 100


def _number(text: str, mark: str) -> float | None:
    """The reading with this decimal mark, if there is one."""
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if re.fullmatch(PLAIN_NUMBER, text) else None


def _month(field: str) -> int:
    for number, name in enumerate(_MONTHS.split(), start=1):
        if name.startswith(field):
            return number
    return int(field)


def _clock(hour: str, minute: str, second: str, fraction: str, half: str, zone: str) -> dt.time:
    hours = int(hour or 0)
    if half and not 1 <= hours <= 12:
        raise ValueError
    if half:
        hours = hours % 12 + (12 if half == "pm" else 0)
    offset = "Z" if zone.isalpha() else zone
    return dt.time.fromisoformat(f"{hours:02}:{minute:0>2}:{second:0>2}.{fraction:0<6}{offset}")
