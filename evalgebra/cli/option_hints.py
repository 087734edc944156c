"""Write the read options that a message suggests in the syntax of a study file."""

from __future__ import annotations

from collections.abc import Mapping

from evalgebra.spec.toml_syntax import toml_key, toml_value
from evalgebra.tables.diagnostics.messages import (
    FileOptions,
    MessagePart,
    RecodeOptions,
    parts_of,
    placeholder,
)

_WHERE_OPTIONS_GO = " (options go in the study file or its policy, under [datasets.NAME])"


def in_study_terms(message: str) -> str:
    """Return the message with its options written as TOML, and say where they go.

    >>> from evalgebra.tables.diagnostics.messages import column_options
    >>> print(in_study_terms("use " + column_options("sex", case="lower")))
    use recode.sex = { case = "lower" } (options go in the study file or its policy, under ...
    """
    parts = parts_of(message)
    text = "".join(map(_part_as_toml, parts))
    has_options = any(isinstance(part, FileOptions | RecodeOptions) for part in parts)
    return text + _WHERE_OPTIONS_GO if has_options else text


def _part_as_toml(part: MessagePart) -> str:
    if isinstance(part, FileOptions):
        return _options_as_toml(part.options)
    if isinstance(part, RecodeOptions):
        return f"recode.{toml_key(str(part.column))} = {{ {_options_as_toml(part.options)} }}"
    return str(part)


def _options_as_toml(options: Mapping[str, object]) -> str:
    return ", ".join(
        f"{name} = {placeholder(value) or toml_value(value)}" for name, value in options.items()
    )
