"""Messages that carry the read options that they suggest, and the rows that they refer to.

A `Message` is a string in which each option is spelled as in Python. It also keeps its parts, so
the command line can spell the options as a study file does, and `evalgebra init` can try them.
Join messages with ``+``, since an f-string keeps only the text.

>>> message = row(3) + " is too short; set " + file_options(short_rows=True)
>>> message
'row 3 is too short; set File(short_rows=True)'
>>> parts_of(message)[-1]
FileOptions(options={'short_rows': True})
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import attrs


@attrs.frozen
class FileOptions:
    """Arguments of `File`. The value ``...`` or ``[...]`` is for the user to fill in."""

    options: Mapping[str, object]

    def __str__(self) -> str:
        return f"File({_as_arguments(self.options)})"


@attrs.frozen
class RecodeOptions:
    """Options of `Recoded` for one column. `for_column` fills in a column that is None."""

    column: str | None
    options: Mapping[str, object]

    def __str__(self) -> str:
        return f"Recoded(source, {{{self.column!r}: dict({_as_arguments(self.options)})}})"


@attrs.frozen
class RowNumber:
    number: int

    def __str__(self) -> str:
        return f"row {self.number}"


MessagePart: TypeAlias = str | FileOptions | RecodeOptions | RowNumber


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
    return Message(FileOptions(options))


def column_options(column: str | None, **options: object) -> str:
    return Message(RecodeOptions(column, options))


def either(option: str, first: object, second: object) -> str:
    """Two values of one option of `File`, of which the first is the more likely."""
    return file_options(**{option: first}) + " or " + file_options(**{option: second})


def row(number: int) -> str:
    return Message(RowNumber(number))


def message_of(error: BaseException) -> str:
    """Like ``str(error)``, but a `Message` keeps its parts."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def parts_of(message: str) -> tuple[MessagePart, ...]:
    return message.parts if isinstance(message, Message) else (message,)


def for_column(message: str, column: str) -> str:
    """The message with this column in every `RecodeOptions`."""
    parts = parts_of(message)
    return Message(
        *(RecodeOptions(column, p.options) if isinstance(p, RecodeOptions) else p for p in parts)
    )


def placeholder(value: object) -> str | None:
    """The spelling of a value that the user must fill in, or None for a real value."""
    if value is ...:
        return "..."
    return "[...]" if value == [...] else None


def _as_arguments(options: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={placeholder(v) or repr(v)}" for name, v in options.items())
