"""Convert the times of SPSS, Stata and SAS, which are numbers with a display format."""

from __future__ import annotations

import datetime as dt
import math
import re
from typing import Literal, TypeAlias

from evalgebra.tables.io.format_detection import Format

TimeKind: TypeAlias = Literal["date", "datetime", "duration", "month", "period"]

_SAS_LOCALE = "(EUR|[A-Z]{3})DF"
_DISPLAY_FORMATS: dict[str, dict[TimeKind, str]] = {
    "Stata": {
        "date": r"%-?t?d.*",
        "duration": r"%-?t[cC][HhMmSs:._]*[Hh:][HhMmSs:._]*([aA]\.?[mM]\.?)?",
        "datetime": r"%-?t[cC].*",
        "month": r"%-?tm.*",
        "period": r"%-?t[wqhyb].*",
    },
    "SPSS": {
        "date": r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*",
        "duration": r"[DM]?TIME[\d.]*",
        "datetime": r"(DATETIME|YMDHMS)[\d.]*",
    },
    "SAS": {
        "date": rf"(DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JULDAY|JULIAN"
        r"|MONNAME|MONTH|MONYY|QTRR?|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]"
        rf"|MINGUO|NENGO|NLDATE[A-Z]*|([BE]|IS)8601DA|{_SAS_LOCALE}(DD|DE|DN|DWN|MN|MY|WDX|WKX))"
        r"[\d.]*",
        "duration": r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|([BE]|IS)8601(T[MXZ]|LZ))"
        r"[\d.]*",
        "datetime": r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
        rf"|([BE]|IS)8601(D[NTXZ]|LX)|{_SAS_LOCALE}DT)[\d.]*",
    },
}


def time_kind(display_format: str | None, file_format: Format) -> TimeKind | None:
    program, display = file_format.split()[0], display_format or ""
    patterns = _DISPLAY_FORMATS[program].items()
    display = display if program == "Stata" else display.upper()
    return next((kind for kind, pattern in patterns if re.fullmatch(pattern, display)), None)


def as_time(value: object, kind: TimeKind | None, file_format: Format) -> object:
    """Convert a number to a date, or to text that the file's options then interpret.

    A number with no ``kind`` may be a serial date. A value that cannot be a time is unchanged.
    """
    if not isinstance(value, int | float) or not math.isfinite(value):
        return value
    seconds = value / 1000 if file_format == "Stata" else value
    if kind is None:
        return repr(value).removesuffix(".0")
    if kind == "month":
        years, month = divmod(math.floor(value), 12)
        return f"{1960 + years}-{month + 1}"
    if kind == "duration":
        minutes, rest = divmod(round(abs(seconds), 6), 60)
        return f"{'-' if value < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"
    is_spss = file_format.startswith("SPSS")
    origin = dt.datetime(1582, 10, 14) if is_spss else dt.datetime(1960, 1, 1)
    try:
        if kind == "date":
            return (origin + dt.timedelta(value // (86_400 if is_spss else 1))).date()
        return origin + dt.timedelta(seconds=seconds)
    except OverflowError:
        return value
