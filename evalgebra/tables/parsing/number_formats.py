"""Numbers as spreadsheets and people write them. Two readings are an error."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal

from evalgebra.tables.diagnostics.errors import UnreadableValue
from evalgebra.tables.diagnostics.messages import either, file_options
from evalgebra.tables.diagnostics.sniffing import LONGEST_VALUE
from evalgebra.tables.parsing.column_parsers import ColumnParser, Number, wrong_kind
from evalgebra.tables.parsing.date_formats import time_in
from evalgebra.tables.parsing.values import ISO_TIME, PLAIN_NUMBER, Notation
from evalgebra.tables.sources import File

_TO_ASCII = {ord("−"): ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
"""The minus sign, and the full-width forms that East Asian keyboards type."""

_SPACERS = " '’\u00a0\u202f\u2009"
_GROUPED = {
    # In India, all groups but the last have two digits.
    mark: re.compile(
        rf"[+-]?(?:[1-9][0-9]{{0,2}}([{other}{_SPACERS}])(?:[0-9]{{3}}\1)*"
        rf"|[1-9][0-9]?({'[,]' if mark == '.' else '(?!)'})(?:[0-9]{{2}},)+)"
        rf"[0-9]{{3}}(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_CURRENCY = re.compile(
    r"[A-Z]{0,2}[$£¥€₹₩₽₺₪₫₦₱฿￥]|(?<![A-Za-z])(?:USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK"
    r"|PLN|CZK|BRL|MXN|ZAR|Rs\.?|kr\.?|zł|Kč)(?![A-Za-z])"
)
_WITH_POINT = ("$", "US$", "£", "¥", "₹")
"""Where one of these leads, a comma before three digits groups thousands."""
_LIMIT = re.compile(r"([<≤>≥])=?\s*([^<>≤≥]+)")
_DURATION = re.compile(r"(-?)([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_SECONDS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}


def usual_decimal_mark(delimiter: str | None) -> str:
    """Spreadsheets put semicolons between cells where the decimal mark is a comma."""
    return "," if delimiter == ";" else "."


class FileNotation(Notation):
    """For one reading of one file."""

    def __init__(
        self,
        file: File,
        parser: ColumnParser,
        delimiter: str | None,
        doubt: Callable[[str], None],
    ) -> None:
        self._file, self._doubt = file, doubt
        self._within = parser.within if isinstance(parser, Number) else None
        self._marks = file.decimal or ".,"
        self.usual = usual_decimal_mark(delimiter)
        self._may_list = delimiter == "," and file.decimal is None
        self._currencies: set[str] = set()
        self.commas = "," in self._marks and not self._may_list
        if file.decimal:
            self.ambiguous = "[.]" if self.commas else None
        elif self.commas:
            unusual = "." if delimiter == ";" else ","
            self.ambiguous = f"^[+-]?[1-9][0-9]{{0,2}}[{unusual}][0-9]{{3}}$"

    def number(self, text: str) -> float:
        if len(text) > LONGEST_VALUE:
            raise wrong_kind("number")
        text = text.translate(_TO_ASCII)
        if found := _LIMIT.fullmatch(text):
            return self._beyond(found[1] in "<≤", self.number(found[2]))
        if found := _DURATION.fullmatch(text):
            return self._duration(*found.groups("0"))
        if text.endswith("%"):
            return self._percentage(self._figure(text[:-1].rstrip()))
        if found := _CURRENCY.search(text):
            return self._amount(found[0], text[: found.start()], text[found.end() :])
        # Without a currency, (1) is more likely the mark of a note than a debt.
        return self._figure(_signed(text) if re.search("[.,]", text) else text)

    def time(self, text: str) -> dt.datetime:
        if len(text) > LONGEST_VALUE or re.fullmatch(ISO_TIME, text):
            return super().time(text)
        return time_in(text.translate(_TO_ASCII), self._file)

    def _figure(self, text: str, usual: str | None = None) -> float:
        """If it has two readings, it must have the ``usual`` decimal mark, or none."""
        usual = self.usual if usual is None else usual
        readings = {m: n for m in self._marks if (n := _number(text, m)) is not None}
        if not readings:
            raise wrong_kind("number")
        if len(set(readings.values())) > 1 and not (usual and usual in text):
            raise UnreadableValue(
                "holds a number whose mark could be decimal or could group thousands; "
                "say which is decimal with " + either("decimal", ".", ",")
            )
        if self._may_list and re.fullmatch("[0-9]{1,2},[0-9]{1,2}", text):
            self._may_list = False
            self._doubt(
                "holds two numbers with a comma between them, which are read as one decimal but "
                "may be a list of choices; if commas are decimal, say so with "
                + file_options(decimal=",")
                + ", and otherwise give each choice a column of its own"
            )
        return readings.get(usual, next(iter(readings.values())))

    def _amount(self, currency: str, before: str, after: str) -> float:
        if currency not in self._currencies:
            self._currencies.add(currency)
            if len(self._currencies) > 1:
                self._doubt("holds amounts in more than one currency, and none is converted")
        leads = not re.search("[0-9]", before)
        if not leads and re.search("[0-9]", after):
            raise wrong_kind("number")
        text = _signed(before.strip() + after.strip())
        if leads and currency in _WITH_POINT and "." in self._marks and "," in text:
            return self._figure(text.replace(",", "") if _GROUPED["."].fullmatch(text) else text)
        # Money rarely has three decimals, so there is no usual reading of 1.200.
        return self._figure(text, usual="")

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
        return (-total if sign else total) / _SECONDS[self._file.durations]

    def _beyond(self, below: bool, limit: float) -> float:
        """Whatever the value is, it is clamped to a bound that the limit lies at or past."""
        if self._within is not None:
            low, high = self._within
            if limit <= low if below else limit >= high:
                return limit
        raise UnreadableValue(
            "holds a limit, with < or >, in place of a number; read it as a bounded column whose "
            "bounds lie at or inside such limits, so that the value is simply clamped"
        )


def _signed(text: str) -> str:
    """Accounts write a negative amount in brackets, or with the sign last."""
    if found := re.fullmatch(r"\(\s*([0-9.,].*?)\s*\)|([0-9].*)-", text):
        return f"-{found[1] or found[2]}"
    return text


def _number(text: str, mark: str) -> float | None:
    """The reading with this decimal mark, if there is one."""
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1] or grouped[2], "")
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if re.fullmatch(PLAIN_NUMBER, text) else None
