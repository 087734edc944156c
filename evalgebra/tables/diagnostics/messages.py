"""Error and warning text that also records the file options and row numbers that it mentions.

A `Message` is a string in which each option is spelled as in Python. It also keeps its parts, so
the command line can spell the options as a study file does, and `evalgebra init` can try them.
Join messages with ``+``, since an f-string keeps only the text.

>>> message = row(3) + " is too short; set " + file_options(short_rows=True)
>>> message
'row 3 is too short; set File(short_rows=True)'
>>> parts_of(message)[-1]
SuggestedOptions(options={'short_rows': True}, column=None)
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import attrs


@attrs.frozen
class SuggestedOptions:
    """Arguments of `File` or, if a column is named, options of `Recoded` for that column."""

    options: Mapping[str, object]
    column: str | None = None

    def __str__(self) -> str:
        arguments = ", ".join(f"{k}={placeholder(v) or repr(v)}" for k, v in self.options.items())
        if self.column is None:
            return f"File({arguments})"
        return f"Recoded(source, {{{self.column!r}: dict({arguments})}})"


@attrs.frozen
class RowNumber:
    number: int

    def __str__(self) -> str:
        return f"row {self.number}"


MessagePart: TypeAlias = str | SuggestedOptions | RowNumber


class Message(str):
    parts: tuple[MessagePart, ...]

    def __new__(cls, *parts: MessagePart) -> Message:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __add__(self, other: str) -> Message:
        return Message(*self.parts, *parts_of(other))

    def __radd__(self, other: str) -> Message:
        return Message(other, *self.parts)


def file_options(**options: object) -> str:
    return Message(SuggestedOptions(options))


def column_options(column: str, **options: object) -> str:
    return Message(SuggestedOptions(options, column))


def either_option(option: str, first: object, second: object) -> str:
    """Write "File(option=first) or File(option=second)". The first should be the more likely."""
    return file_options(**{option: first}) + " or " + file_options(**{option: second})


def row(number: int) -> str:
    return Message(RowNumber(number))


def message_of(error: BaseException) -> str:
    """Like ``str(error)``, but a `Message` keeps its parts."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def parts_of(message: str) -> tuple[MessagePart, ...]:
    return message.parts if isinstance(message, Message) else (message,)


def placeholder(value: object) -> str | None:
    """The text of ``...`` or ``[...]``, which the user must fill in, or None for a real value."""
    if value is ...:
        return "..."
    return "[...]" if value == [...] else None
