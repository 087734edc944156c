"""Parse numbers as spreadsheets and people write them. An ambiguous number is an error."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal

from evalgebra.tables.diagnostics.errors import UnreadableValue
from evalgebra.tables.diagnostics.messages import either, file_options
from evalgebra.tables.diagnostics.sniffing import LONGEST_VALUE
from evalgebra.tables.parsing.column_parsers import ColumnParser, Number, wrong_kind
from evalgebra.tables.parsing.date_formats import parse_written_time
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


def default_decimal_mark(delimiter: str | None) -> str:
    """Spreadsheets put semicolons between fields where the decimal mark is a comma."""
    return "," if delimiter == ";" else "."


class FileTextFormat(TextFormat):
    """The notation of numbers and dates for one column parser in one file."""

    def __init__(
        self,
        file: File,
        parser: ColumnParser,
        delimiter: str | None,
        warn: Callable[[str], None],
    ) -> None:
        self._file, self._warn = file, warn
        self._within = parser.within if isinstance(parser, Number) else None
        self._marks = file.decimal or ".,"
        self.default_mark = default_decimal_mark(delimiter)
        self._may_be_list = delimiter == "," and file.decimal is None
        self._currencies: set[str] = set()
        self.commas = "," in self._marks and not self._may_be_list
        if file.decimal:
            self.ambiguous = "[.]" if self.commas else None
        elif self.commas:
            unusual = "." if delimiter == ";" else ","
            self.ambiguous = f"^[+-]?[1-9][0-9]{{0,2}}[{unusual}][0-9]{{3}}$"

    def number(self, text: str) -> float:
        if len(text) > LONGEST_VALUE:
            raise wrong_kind("number")
        text = text.translate(_TO_ASCII)
        if match := _CENSORED.fullmatch(text):
            return self._censored(match[1] in "<≤", self.number(match[2]))
        if match := _DURATION.fullmatch(text):
            return self._duration(*match.groups("0"))
        if text.endswith("%"):
            return self._percentage(self._plain_number(text[:-1].rstrip()))
        if match := _CURRENCY.search(text):
            return self._money(match[0], text[: match.start()], text[match.end() :])
        # Without a currency, (1) is more likely a footnote marker than a negative amount.
        return self._plain_number(_with_leading_sign(text) if re.search("[.,]", text) else text)

    def time(self, text: str) -> dt.datetime:
        if len(text) > LONGEST_VALUE or re.fullmatch(ISO_TIME, text):
            return super().time(text)
        return parse_written_time(text.translate(_TO_ASCII), self._file)

    def _plain_number(self, text: str, usual: str | None = None) -> float:
        """Parse a number. An ambiguous one, such as 1,250, must use the ``usual`` decimal mark."""
        usual = self.default_mark if usual is None else usual
        candidates = {m: n for m in self._marks if (n := _with_decimal_mark(text, m)) is not None}
        if not candidates:
            raise wrong_kind("number")
        if len(set(candidates.values())) > 1 and not (usual and usual in text):
            raise UnreadableValue(
                "holds a number whose mark could be decimal or could group thousands; "
                "say which is decimal with " + either("decimal", ".", ",")
            )
        if self._may_be_list and re.fullmatch("[0-9]{1,2},[0-9]{1,2}", text):
            self._may_be_list = False
            self._warn(
                "holds two numbers with a comma between them, which are read as one decimal but "
                "may be a list of choices; if commas are decimal, say so with "
                + file_options(decimal=",")
                + ", and otherwise give each choice a column of its own"
            )
        return candidates.get(usual, next(iter(candidates.values())))

    def _money(self, currency: str, before: str, after: str) -> float:
        if currency not in self._currencies:
            self._currencies.add(currency)
            if len(self._currencies) > 1:
                self._warn("holds amounts in more than one currency, and none is converted")
        is_prefix = not re.search("[0-9]", before)
        if not is_prefix and re.search("[0-9]", after):
            raise wrong_kind("number")
        text = _with_leading_sign(before.strip() + after.strip())
        if (
            is_prefix
            and currency in _DECIMAL_POINT_CURRENCIES
            and "." in self._marks
            and "," in text
        ):
            return self._plain_number(
                text.replace(",", "") if _GROUPED["."].fullmatch(text) else text
            )
        # Money rarely has three decimals, so 1.200 is ambiguous whatever the usual mark.
        return self._plain_number(text, usual="")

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
        if self._within is not None:
            low, high = self._within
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
    """Parse a number with this decimal mark, or return None."""
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1] or grouped[2], "")
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if re.fullmatch(DECIMAL_NUMBER, text) else None
