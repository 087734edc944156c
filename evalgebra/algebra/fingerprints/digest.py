"""A hash of what a function does, which is the same in every process.

It covers the caller's code that the function can run, and the values that this code reads.
Libraries count by name. It cannot see files, the environment, or variables that are looked up as
text. The hash of a function that reads all that it holds must never change.
"""

from __future__ import annotations

import functools
import hashlib
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from evalgebra.algebra.fingerprints.holders import is_record
from evalgebra.algebra.fingerprints.listings import variables
from evalgebra.algebra.fingerprints.reads import Reads
from evalgebra.algebra.fingerprints.values import (
    ATOMS,
    CODE,
    CONTAINERS,
    MOST_VALUES,
    TOO_MUCH,
    contents,
    defaults,
    is_callers,
    members,
)

FROZEN = tuple, frozenset


def fingerprint(fn: object, reads: Reads, *, state: bool = True) -> str:
    """Without ``state``, it skips lists, arrays and other objects that a call itself may change."""
    walk = _Walk(reads, state)
    found = walk.hash(fn)
    missed = [
        (value.__name__, step, part)
        for value in reads.met.values()
        if isinstance(value, types.ModuleType) and state
        for step, part in sorted(reads.parts[id(value)].items())
        if (id(value), step) not in walk.from_modules
    ]
    return walk.hash((found, *missed)) if missed else found


def hash_of(root: object, parts_of: Callable[[object], Iterable[object]]) -> str:
    digest, pending = hashlib.sha256(), [root]
    # The values are kept so that no id is used twice.
    seen: dict[int, tuple[int, object]] = {}
    for _ in range(MOST_VALUES):
        if not pending:
            return digest.hexdigest()[:32]
        value = pending.pop()
        if isinstance(value, ATOMS):
            text = f"{type(value).__name__}:{value!a}"
        elif id(value) in seen:
            text = f"again:{seen[id(value)][0]}"
        else:
            if not isinstance(value, FROZEN):
                seen[id(value)] = len(seen), value
            parts = list(parts_of(value))
            text = f"{type(value).__name__}[{len(parts)}]"
            pending += parts
        digest.update(f"{len(text)}:{text}".encode())
    raise ValueError(TOO_MUCH)


class _Walk:
    def __init__(self, reads: Reads, state: bool) -> None:
        self._reads, self._state = reads, state
        self.from_modules: set[tuple[int, str]] = set()

    def hash(self, root: object) -> str:
        return hash_of(root, self._parts)

    def _is_read(self, holder: object, name: str) -> bool:
        return f".{name}" in self._reads.parts.get(id(holder), ())

    def _parts(self, value: Any) -> Iterator[object]:
        """What a value's behaviour depends on, in a fixed order."""
        reads = self._reads
        if isinstance(value, types.FunctionType) and is_callers(value):
            yield from self._function(value)
        elif isinstance(value, functools.partial):
            yield from self._partial(value)
        elif not self._is_all_read(value):
            if isinstance(value, type):
                yield value.__qualname__
            for step, part in sorted(reads.parts.get(id(value), {}).items()):
                if self._state or step[1:] not in reads.assigned:
                    yield step, part
            if self._state and id(value) in reads.whole and isinstance(value, CONTAINERS):
                yield from self._contents(value)
        elif self._state or isinstance(value, FROZEN + CODE):
            yield from self._contents(value)

    def _contents(self, value: object) -> Iterator[object]:
        if isinstance(value, set | frozenset):
            return iter(sorted(map(_Walk(self._reads, True).hash, value)))
        return contents(value)

    def _is_all_read(self, value: object) -> bool:
        key, reads = id(value), self._reads
        if isinstance(value, types.ModuleType | types.MethodType):
            return True  # what they hold is sorted out where it is reached
        if isinstance(value, type) and is_record(value):
            alone = not any(map(is_callers, (*value.__bases__, type(value))))
            return alone and all(self._is_read(value, name) for name in members(value))
        if is_record(value):
            return False
        if key in reads.whole or key not in reads.parts:
            return True
        if not (isinstance(value, dict | list | tuple) and self._state):
            return False
        keys = value if isinstance(value, dict) else range(len(value))
        return all(f"[{each!r}]" in reads.parts[key] for each in keys)

    def _function(self, function: types.FunctionType) -> Iterator[object]:
        attributes = {
            name: value
            for name, value in vars(function).items()
            if self._is_read(function, name) or id(value) in self._reads.scopes
        }
        if id(function) not in self._reads.scopes:
            yield attributes  # it is never called
            return
        kept = {name: self._given(function, name, v) for name, v in defaults(function).items()}
        named = {name: kept.pop(name) for name in function.__kwdefaults__ or ()}
        yield from (function.__code__, tuple(kept.values()) or None, named or None, attributes)
        yield from variables(function, self._counts)

    def _given(self, function: object, parameter: str, value: object) -> object:
        """A default or a bound argument, if the function looks at it."""
        scope = self._reads.scopes.get(id(function))
        return value if scope is None or parameter in scope.loaded else None

    def _partial(self, partial: functools.partial[object]) -> Iterator[object]:
        function = getattr(partial.func, "__func__", partial.func)
        args, keywords = list(partial.args), dict(partial.keywords)
        if isinstance(function, types.FunctionType):
            code, first = function.__code__, int(function is not partial.func)
            for index, name in enumerate(code.co_varnames[first : code.co_argcount][: len(args)]):
                args[index] = self._given(function, name, args[index])
            for name in keywords.keys() & code.co_varnames:
                keywords[name] = self._given(function, name, keywords[name])
        yield from (partial.func, tuple(args), keywords)

    def _counts(self, module: types.ModuleType, name: str) -> bool:
        if counts := self._is_read(module, name):
            self.from_modules.add((id(module), f".{name}"))
        return counts
