"""A parsed TOML table that knows where it is in the file, so that every error can name its key."""

from __future__ import annotations

import contextlib
import graphlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import attrs

from evalgebra._text import abridged
from evalgebra.algebra.study_file_schema import (
    FORMS,
    InvalidEntry,
    Schema,
    ValueType,
    errors_at,
    one_of,
)
from evalgebra.errors import SpecError
from evalgebra.spec.toml_syntax import suggestion, toml_key, toml_value

T = TypeVar("T")

MAX_DEPTH = 100
_TYPE_NAMES = {str: "text", bool: "true or false", list: "a list", dict: "a table"}
_MOVE_TO_TOP = "move it above the first [table]"


@attrs.frozen
class TomlTable:
    """A whole file or any table in it. An *entry* is a named table of a section."""

    values: Mapping[str, Any]
    path: tuple[str, ...] = ()
    """The keys that lead to this table from the top of the file."""
    absent_from_top: Collection[str] = ()
    """The top-level keys that the file lacks, which the user may have put inside a table."""

    @classmethod
    def of_file(cls, document: Mapping[str, Any], known_format: int, *top_keys: str) -> TomlTable:
        """Wrap a whole file, in which ``top_keys`` belong above the first table."""
        file = cls(document, (), [key for key in ("format", *top_keys) if key not in document])
        # The format is checked before anything else, since a later one may have unknown keys.
        version = document.get("format", known_format)
        if type(version) is int and version != known_format:
            problem = f"this version reads {known_format}, not {version}; upgrade evalgebra"
            raise file.error(problem, "format")
        return file

    @property
    def name(self) -> str:
        return self.path[-1]

    @property
    def section(self) -> str | None:
        return self.path[0] if self.path else None

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise self.missing(key)
        return self.values[key]

    def given(self, *keys: str) -> dict[str, Any]:
        """The values of those keys that are present. The library supplies any defaults."""
        return {key: self.values[key] for key in keys if key in self.values}

    def error(self, message: str, *keys: str) -> SpecError:
        return SpecError(f"{'.'.join(map(toml_key, (*self.path, *keys)))}: {message}")

    def missing(self, key: str, advice: str = "add it") -> SpecError:
        return self.error(f"this key is missing; {advice}", key)

    @contextlib.contextmanager
    def locating_errors(self, *keys: str) -> Iterator[None]:
        """Turn an error that the library raises into a `SpecError` that names this key."""
        try:
            with errors_at(*keys):
                yield
        except InvalidEntry as error:
            raise self.error(str(error), *error.keys) from error

    def check(self, schema: Schema) -> TomlTable:
        """Refuse unknown keys and values of the wrong type."""
        for key, value in self.values.items():
            if key not in schema:
                advice = self._common_mistake(key, schema) or suggestion(key, schema)
                raise self.error(f"this key does not belong here; {advice}", key)
            if type(value) not in schema[key].types:
                raise self._wrong_type(key, schema[key], self._common_mistake(key, schema))
        return self

    def _wrong_type(self, key: str, kind: ValueType, advice: str | None) -> SpecError:
        actual = _TYPE_NAMES.get(type(self[key]), self[key])
        problem = f"must be {kind.description}, not {actual}"
        return self.error(f"{problem}; {advice}" if advice else problem, key)

    def _common_mistake(self, key: str, schema: Schema) -> str | None:
        if key in self.absent_from_top:
            return _MOVE_TO_TOP
        if key in ("budget", "epsilon", "rho") and "cost" in schema:
            return "give the privacy cost as in cost = { epsilon = 1 }"
        sections = [section for section, forms in FORMS.items() if key in forms]
        if len(sections) == 1 and key not in schema and self.section in FORMS:
            return f"put this entry under [{sections[0]}]"
        # An unquoted name with a dot, as in a.b = { low = 1 }, nests the keys one table too deep.
        words, value = [*self.path[-1:], key], self[key]
        while len(self.path) > 1 and isinstance(value, dict) and value:
            if any(inner in schema for inner in value):
                return _dotted_name_advice(words)
            inner, value = next(iter(value.items()))
            words.append(inner)
        return None

    def require(self, **examples: object) -> None:
        """Require these top-level keys. The error for a missing one shows its example value."""
        for key, example in examples.items():
            if key not in self:
                raise self.missing(key, f"write {key} = {example} above the first [table]")

    def read(self, key: str, kind: ValueType) -> Any:
        """The value under this key, converted as its type says."""
        with self.locating_errors(key):
            return kind.read(self[key])

    def check_values(self, kind: ValueType) -> TomlTable:
        """Check the type of every value, in a table whose keys are the user's own names."""
        for key, value in self.values.items():
            if type(value) not in kind.types:
                words = [key]
                while isinstance(value, dict) and value:
                    inner, value = next(iter(value.items()))
                    words.append(inner)
                misplaced = _MOVE_TO_TOP if key in self.absent_from_top else None
                advice = _dotted_name_advice(words) if len(words) > 1 else misplaced
                raise self._wrong_type(key, kind, advice)
        return self

    def form_name(self, forms: Mapping[str, Schema]) -> str:
        """Tell which form this table has, by the key that names it, and check its other keys."""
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
        kind = ValueType(f"a table, such as [{key}.NAME] with its keys below", (dict,))
        section = self.table(key).check_values(kind)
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
            advice = _dotted_name_advice(dotted[:1]) if dotted else suggestion(sought, defined)
            raise self.error(f"there is no {what} {sought!r}; {advice}", key)
        return defined[sought]


def _dotted_name_advice(words: Iterable[str]) -> str:
    """Advice for a name such as flc.grp, which TOML reads as the key grp in a table flc."""
    quoted = toml_value(".".join(words))
    return f"if this is one name with a dot in it, put it in quotes, as in {quoted}"


def in_dependency_order(
    entries: Mapping[str, TomlTable], uses: Mapping[str, Iterable[str]]
) -> list[TomlTable]:
    """List each entry after those that it uses. Unknown names are ignored, and reported later."""
    graph = {name: [used for used in uses[name] if used in entries] for name in entries}
    try:
        names = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise entries[cycle[0]].error(
            f"is defined through itself: {' -> '.join(abridged(cycle))}; remove one of these uses"
        ) from None
    depths: dict[str, int] = {}
    for name in names:
        depths[name] = 1 + max((depths[used] for used in graph[name]), default=0)
        if depths[name] > MAX_DEPTH:
            raise entries[name].error(
                f"is nested more than {MAX_DEPTH} deep; list many parts in one product or mix"
            )
    return [entries[name] for name in names]
