"""Errors for a table that cannot be read. A message names a column and a row, never a value."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from evalgebra.data.requested_sums import MAX_ROWS
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import (
    Message,
    RowNumber,
    SuggestedOptions,
    message_of,
    parts_of,
)

T = TypeVar("T")

_DECLARE_MISSING = SuggestedOptions({"missing": [...]}, column="")
"""Advice to declare a missing-value code. `UnreadableValue.at` fills in the column."""

NOT_A_NUMBER = Message(
    "holds something other than a number; correct it, declare it missing with ",
    _DECLARE_MISSING,
    ", or match it as text with true=, categories or keys",
)
NOT_A_TIME = Message(
    "holds something other than a date such as 2024-01-31; correct it, or declare it missing with ",
    _DECLARE_MISSING,
)
UNSUPPORTED_TYPE = "holds something other than text, a number, a truth value or a date"
NOT_UTF8 = "holds bytes that are not UTF-8 text; decode the column first"
ROUNDED_IDENTIFIER = (
    "holds an identifier that may have lost digits as a floating-point number, and so could stand "
    "for several people; load the identifiers from their origin as text or whole numbers"
)


class UnreadableValue(Exception):
    """A raw value is invalid or ambiguous. The argument says why, as the end of a sentence."""

    def at(self, column: str, row: int | None = None) -> DataError:
        """The error to raise, which names the value's column and, if it is known, its row."""
        in_row = () if row is None else (", ", RowNumber(row), ",")
        filled_in = SuggestedOptions(_DECLARE_MISSING.options, column)
        reason = (filled_in if p == _DECLARE_MISSING else p for p in parts_of(message_of(self)))
        return DataError(Message(f"column {column!r}", *in_row, " ", *reason))


def check_row_count(rows: float) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"the table has more than {MAX_ROWS:,} rows; split it into batches")


def redact_errors(action: Callable[[], T], problem: str) -> T:
    """Run another library's code, and turn its failure into a `DataError`.

    Only the exception's class name is kept, since its message may quote the data. The new error
    is raised outside the handler, so that it does not carry the old one as its context.
    """
    try:
        return action()
    except DataError as error:
        failure = DataError(*error.args)
    except MemoryError:
        raise
    except BaseException as error:
        # A damaged file can make a Rust library panic, and a panic is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        failure = DataError(problem + f" ({type(error).__name__})")
    raise failure
