"""Errors for a table that cannot be read. A message names a column and a row, never a value."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from evalgebra.data.requests import MAX_ROWS
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import (
    Message,
    RowNumber,
    column_options,
    for_column,
    message_of,
)

T = TypeVar("T")

NOT_A_NUMBER = (
    "holds something other than a number; correct it, declare it missing with "
    + column_options(None, missing=[...])
    + ", or match it as text with true=, categories or keys"
)
NOT_A_TIME = (
    "holds something other than a date such as 2024-01-31; correct it, or declare it missing with "
    + column_options(None, missing=[...])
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
        place = "" if row is None else ", " + Message(RowNumber(row)) + ","
        return DataError(f"column {column!r}" + place + " " + for_column(message_of(self), column))


def check_size(rows: float) -> None:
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
