"""A parsed TOML table that knows its place in the file, so that every error can name its key."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

import attrs

from evalgebra.algebra.study_file_forms import (
    FORMS,
    InvalidEntry,
    Schema,
    ValueType,
    errors_at,
    one_of,
)
from evalgebra.errors import SpecError
from evalgebra.spec.toml_syntax import quote_dotted, suggestion, toml_key

T = TypeVar("T")


_TYPE_NAMES = {str: "text", bool: "true or false", list: "a list", dict: "a table"}
_MOVE_TO_TOP = "move it above the first [table]"


@attrs.frozen
class TomlTable:
    values: Mapping[str, Any]
    path: tuple[str, ...] = ()
    absent_from_top: Collection[str] = ()
    """The top-level keys that the file lacks, which the user may have put inside a table."""

    @classmethod
    def top(cls, document: Mapping[str, Any], *keys: str) -> TomlTable:
        """Wrap a whole file, in which these keys belong above the first table."""
        return cls(document, (), [key for key in keys if key not in document])

    @property
    def name(self) -> str:
        return self.path[-1]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise self.error("this key is missing; add it", key)
        return self.values[key]

    def given(self, *keys: str) -> dict[str, Any]:
        """The values of those keys that are present. The library supplies any defaults."""
        return {key: self.values[key] for key in keys if key in self.values}

    def error(self, message: str, *keys: str) -> SpecError:
        place = ".".join(map(toml_key, (*self.path, *keys)))
        return SpecError(f"{place}: {message}")

    @contextlib.contextmanager
    def locating_errors(self, *keys: str) -> Iterator[None]:
        """Turn an error that the library raises into a `SpecError` that names this key."""
        try:
            with errors_at(*keys):
                yield
        except InvalidEntry as error:
            raise self.error(str(error), *error.keys) from error

    def check(self, form: Schema) -> TomlTable:
        """Refuse unknown keys and values of the wrong kind."""
        for key, value in self.values.items():
            if key not in form:
                advice = self._advice(key, form) or suggestion(key, form)
                raise self.error(f"this key does not belong here; {advice}", key)
            if type(value) not in form[key].types:
                raise self._wrong_type(key, form[key], self._advice(key, form))
        return self

    def _wrong_type(self, key: str, kind: ValueType, advice: str | None) -> SpecError:
        actual = _TYPE_NAMES.get(type(self[key]), self[key])
        problem = f"must be {kind.description}, not {actual}"
        return self.error(f"{problem}; {advice}" if advice else problem, key)

    def _advice(self, key: str, form: Schema) -> str | None:
        """Advice for common mistakes other than a misspelling, or None."""
        if key in self.absent_from_top:
            return _MOVE_TO_TOP
        if key in ("budget", "epsilon", "rho") and "cost" in form:
            return "give the privacy cost as in cost = { epsilon = 1 }"
        sections = [section for section, forms in FORMS.items() if key in forms]
        if len(sections) == 1 and key not in form and self.path[:1] in [(s,) for s in FORMS]:
            return f"put this entry under [{sections[0]}]"
        # An unquoted name with a dot, as in a.b = { low = 1 }, nests the keys one table too deep.
        parts, value = [*self.path[-1:], key], self[key]
        while len(self.path) > 1 and isinstance(value, dict) and value:
            if any(inner in form for inner in value):
                return quote_dotted(parts)
            inner, value = next(iter(value.items()))
            parts.append(inner)
        return None

    def check_format(self, known: int) -> TomlTable:
        """Check the format number. Call this first, since a later format may have unknown keys."""
        version = self.values.get("format", known)
        if type(version) is int and version != known:
            raise self.error(
                f"this version reads {known}, not {version}; upgrade evalgebra", "format"
            )
        return self

    def require(self, **examples: object) -> None:
        """Require these top-level keys. The error for a missing one shows its example value."""
        for key, example in examples.items():
            if key not in self:
                advice = f"write {key} = {example} above the first [table]"
                raise self.error(f"this key is missing; {advice}", key)

    def read(self, key: str, kind: ValueType) -> Any:
        with self.locating_errors(key):
            return kind.read(self[key])

    def check_values(self, kind: ValueType) -> TomlTable:
        """Check the type of every value, in a table whose keys are the user's own names."""
        for key, value in self.values.items():
            if type(value) not in kind.types:
                parts = [key]
                while isinstance(value, dict) and value:
                    inner, value = next(iter(value.items()))
                    parts.append(inner)
                misplaced = _MOVE_TO_TOP if key in self.absent_from_top else None
                raise self._wrong_type(key, kind, quote_dotted(parts) if parts[1:] else misplaced)
        return self

    def variant(self, forms: Mapping[str, Schema]) -> str:
        """Find the form whose name is a key of this table, and check the table against it."""
        present = self.given(*forms)
        # A key such as ``of`` can name one form and be an ordinary key of another.
        named = [n for n in present if not any(n in forms[o] for o in present if o != n)]
        # A misspelt key is the likelier mistake, so it is looked for first.
        self.check({key: kind for name in (*forms, *named) for key, kind in forms[name].items()})
        with self.locating_errors():
            chosen = one_of(forms, named if len(forms) > 1 else forms)
        for key in self.values:
            if key not in forms[chosen]:
                raise self.error(f"this key does not go with {chosen}; remove it", key)
        return chosen

    def table(self, key: str) -> TomlTable:
        """The table under this key, which is empty if the key is absent."""
        return TomlTable(self.values.get(key, {}), (*self.path, key), self.absent_from_top)

    def entries(self, key: str) -> list[TomlTable]:
        """The named tables of a section."""
        section = self.table(key)
        section.check_values(
            ValueType(f"a table, such as [{key}.NAME] with its keys below", (dict,))
        )
        return [section.table(name) for name in section.values]

    def names(self, key: str) -> list[str]:
        names: list[str] = self[key]
        if not all(isinstance(name, str) for name in names):
            raise self.error("must be a list of names in quotes", key)
        return names

    def find(self, key: str, defined: Mapping[str, T], what: str, name: str | None = None) -> T:
        """Look up ``name``, or by default the name under this key, among those defined."""
        sought: str = self[key] if name is None else name
        if sought not in defined:
            dotted = [each for each in defined if sought == key and each.startswith(f"{key}.")]
            advice = quote_dotted(dotted[:1]) if dotted else suggestion(sought, defined)
            raise self.error(f"there is no {what} {sought!r}; {advice}", key)
        return defined[sought]
