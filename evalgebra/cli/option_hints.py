"""Write the read options that a message suggests in the syntax of a study file."""

from __future__ import annotations

from evalgebra.spec.toml_syntax import toml_key, toml_value
from evalgebra.tables.diagnostics.messages import SuggestedOptions, parts_of, placeholder

_WHERE_OPTIONS_GO = " (options go in the study file or its policy, under [datasets.NAME])"


def with_options_as_toml(message: str) -> str:
    """Return the message with its options written as TOML, and say where they go.

    >>> from evalgebra.tables.diagnostics.messages import column_options
    >>> print(with_options_as_toml("use " + column_options("sex", case="lower")))
    use recode.sex = { case = "lower" } (options go in the study file or its policy, under ...
    """
    parts = parts_of(message)
    if not any(isinstance(part, SuggestedOptions) for part in parts):
        return str(message)
    texts = (_as_toml(part) if isinstance(part, SuggestedOptions) else str(part) for part in parts)
    return "".join(texts) + _WHERE_OPTIONS_GO


def _as_toml(suggested: SuggestedOptions) -> str:
    options, column = suggested.options, suggested.column
    keys = ", ".join(f"{name} = {placeholder(v) or toml_value(v)}" for name, v in options.items())
    return keys if column is None else f"recode.{toml_key(column)} = {{ {keys} }}"
