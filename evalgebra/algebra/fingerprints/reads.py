"""Which of the values within a function's reach it reads.

An object that holds a threshold may hold the private table too, and a hash of that would be a
release without noise. So ``self.cut`` and ``settings["cut"]`` read one *part* of their holder. A
value is *used whole* when it is computed with, or goes where it cannot be followed. That is refused
if the value looks like a collection of unrelated things, of which some are never asked for.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import types
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from evalgebra.algebra.fingerprints import built_ins
from evalgebra.algebra.fingerprints.bytecode import Scope
from evalgebra.algebra.fingerprints.holders import (
    ARRAY_MEMBERS,
    COMPARISONS,
    MAPPINGS,
    declared,
    definitions,
    is_literal,
    is_record,
    is_table,
    offered,
)
from evalgebra.algebra.fingerprints.maybe import ANY, COMPUTED, Made, Maybe, either
from evalgebra.algebra.fingerprints.values import (
    ATOMS,
    CONTAINERS,
    MOST_VALUES,
    TOO_MUCH,
    contents,
    is_callers,
    is_constant,
)

_MOST_FUNCTIONS = 2_000
_INDEXERS = "loc", "iloc", "at", "iat"


class Reads:
    def __init__(self, fn: object, arguments: int) -> None:
        self.parts: dict[int, dict[str, object]] = {}
        """For each value that was met, what was read of it, under a name like ``.cut``."""
        self.whole: dict[int, object] = {}
        self.scopes: dict[int, Scope] = {}
        self.assigned: set[str] = set()
        self.met: dict[object, Any] = {}
        self.lost: dict[int, object] = {}
        self.entries_used: set[int] = set()
        self.unclear: dict[str, None] = {}
        # What is asked of values that could not be followed, and so of anything that was lost.
        self.asked = {".pvalue"}
        size = None
        while size != (size := self._size()):
            self.use(self.call(self.meet(fn), [ANY] * arguments, {}))
            for scope in list(self.scopes.values()):
                scope.follow()
            for holder in list(self.lost.values()):
                self._offer(holder)

    def _size(self) -> int:
        if len(self.scopes) > _MOST_FUNCTIONS:
            raise ValueError(TOO_MUCH)
        sizes: list[Sized] = [self.met, self.whole, self.assigned, self.asked]
        sizes += self.parts.values()
        return sum(map(len, sizes)) + sum(scope.size + 1 for scope in self.scopes.values())

    def once(self, key: object, value: object) -> object:
        """The first value that was made for this key. Keeping it also keeps its id from reuse."""
        return self.met.setdefault(key, value)

    def meet(self, value: object) -> Maybe:
        if is_constant(value):
            self.use((value,))
        elif id(value) not in self.met:
            self.parts.setdefault(id(self.once(id(value), value)), {})
            if isinstance(value, type) and is_callers(type(value)):
                self.view(value, "type", type(value))
            if isinstance(value, types.MethodType):
                self.meet(value.__self__)
            if isinstance(value, functools.partial):
                for each in (value.func, *value.args, *value.keywords.values()):
                    self.meet(each)
        return (value,)

    def _part(self, holder: object, step: str, value: object) -> Maybe:
        return self.meet(self.parts.setdefault(id(holder), {}).setdefault(step, value))

    def view(self, holder: object, step: str, value: object) -> Maybe:
        """A part that a library makes on demand, and which is not followed further."""
        self.use(self._part(holder, step, value))
        return ANY

    def use(self, *slots: Maybe) -> None:
        """Note that these values are used whole."""
        pending: list[tuple[Any, bool]] = [(value, True) for slot in slots for value in slot]
        while pending:
            value, direct = pending.pop()
            if isinstance(value, ATOMS) or value is COMPUTED or id(value) in self.whole:
                continue
            self.whole[id(value)] = value
            if len(self.whole) > MOST_VALUES:
                raise ValueError(TOO_MUCH)
            if issubclass(type(value), super):
                pending.append((value.__self__, direct))
            elif isinstance(value, Made):
                pending += [(each, direct) for each in either(value.front)]
            elif is_table(value):
                self.doubt(f"the {type(value).__name__} that it holds")
            elif isinstance(value, types.MethodType | functools.partial):
                self.lost[id(value)] = value
            elif is_record(value):
                self.lost[id(value)] = value
                if isinstance(value, CONTAINERS):
                    pending += [(each, direct) for each in contents(value)]
            else:
                if direct and isinstance(value, MAPPINGS):
                    self.lost[id(value)] = value
                # A library's object knows what to do with all that it holds.
                direct &= isinstance(value, list | tuple | dict | types.BuiltinMethodType)
                pending += [(each, direct) for each in contents(value)]

    def use_every_entry(self, holders: Maybe) -> Maybe:
        self.entries_used.update(map(id, holders))
        self.use(holders)
        return ANY

    def _offer(self, holder: object) -> None:
        """Read of a value that was lost whatever may be asked of it."""
        if isinstance(holder, types.FunctionType | types.MethodType | functools.partial):
            self.use(self.call((holder,), [], {}, more=True))
        if is_record(holder):
            # These touch every field, and must not make an unread one look read.
            if all(f".{name}" in self.parts.get(id(holder), ()) for name in declared(holder)):
                self.use(
                    *(self._attribute(holder, n) for n in COMPARISONS if definitions(holder, n))
                )
            for name, always in offered(holder).items():
                if always or (f".{name}" in self.asked and name not in ARRAY_MEMBERS):
                    self.use(self._attribute(holder, name))
                    for index, member in enumerate(definitions(holder, name)[1:]):
                        # What super() reaches.
                        self.use(self._part(holder, f".{name} {index}", member))

    def attribute(self, holders: Maybe, name: str) -> Maybe:
        return either(self._attribute(holder, name) for holder in holders) + ANY * (
            name in self.assigned
        )

    def _attribute(self, holder: Any, name: str) -> Maybe:
        step = f".{name}"
        if holder is COMPUTED:
            self.asked.add(step)
        if (holder is functools or holder is dataclasses) and hasattr(holder, name):
            return (getattr(holder, name),)  # some of their functions are followed
        if holder is COMPUTED or is_constant(holder):
            return ANY
        if type(holder) is super:
            return self._inherited(holder, name)
        if isinstance(holder, Made):
            return self.use_every_entry((holder,))
        found = definitions(holder, name)
        if not found and (
            (isinstance(holder, Mapping) and name == "get")
            or (isinstance(holder, dict) and name in ("keys", "values", "items"))
        ):
            return self._method(getattr(dict, name), holder)
        own = {} if isinstance(holder, type) else getattr(holder, "__dict__", {})
        if definitions(holder, "__getattribute__"):
            self.doubt("an object that has its own __getattribute__")
        derived = found and (
            hasattr(type(found[0]), "__set__") or isinstance(found[0], functools.cached_property)
        )
        if is_record(holder) and name in own and not derived:
            return self._part(holder, step, own[name])
        if found:
            return self._bound(holder, step, found[0])
        for fallback in definitions(holder, "__getattr__")[:1]:
            return self.call(self._bound(holder, ".__getattr__", fallback), [(name,)], {})
        try:
            value = getattr(holder, name)
        except Exception:
            return ANY  # the function will find nothing there either
        if name == "__dict__" or (name in _INDEXERS and is_table(holder)):
            return self._part(holder, step, value)
        if name == "to_numpy" and is_table(holder):
            return self.view(holder, step, value())
        if callable(value) or (isinstance(holder, np.ndarray) and name == "T"):
            self.use((holder,))
            return ANY
        return self.view(holder, step, value)

    def store(self, values: Maybe, holders: Maybe, name: str) -> None:
        """An assignment, which may run the caller's code."""
        self.use(values)
        for holder in holders:
            if definitions(holder, "__setattr__"):
                self.use(self.call(self._attribute(holder, "__setattr__"), [(name,), ANY], {}))
            for member in definitions(holder, name)[:1]:
                if isinstance(member, property):
                    self.call(self._part(holder, f".{name} =", member.fset), [(holder,), ANY], {})
                elif is_record(member) and hasattr(member, "__set__"):
                    self.use(self._part(holder, f".{name} =", member), (holder,))

    def _inherited(self, above: Any, name: str) -> Maybe:
        order = above.__self_class__.__mro__
        owners = [cls for cls in order[order.index(above.__thisclass__) + 1 :] if name in vars(cls)]
        if not (owners and is_callers(owners[0])):
            return self.use_every_entry((above,))
        step = f".{name} {order.index(owners[0])} up"
        return self._bound(above.__self__, step, vars(owners[0])[name])

    def _bound(self, holder: Any, step: str, member: Any) -> Maybe:
        """What a member of the caller's class gives when it is looked up on ``holder``."""
        cls = holder if isinstance(holder, type) else type(holder)
        if holder is not cls and type(member).__name__ in ("member_descriptor", "_tuplegetter"):
            with contextlib.suppress(AttributeError):  # an empty slot
                return self._part(holder, step, member.__get__(holder))
            return ANY
        self._part(holder, step, member)
        if isinstance(member, staticmethod | classmethod | property | functools.cached_property):
            self.whole[id(member)] = member
            (function,) = self.meet(next(contents(member)))
            if isinstance(member, staticmethod):
                return (function,)
            if isinstance(member, classmethod):
                return self._method(function, cls)
            return self.call((function,), [ANY if holder is cls else (holder,)], {})
        if holder is cls or not hasattr(type(member), "__get__"):
            return (member,)
        if isinstance(member, types.FunctionType):
            return self._method(member, holder)
        self.use((member, holder))
        return ANY

    def _method(self, function: Any, holder: object) -> Maybe:
        self.meet(holder)
        return (self.once((id(function), id(holder)), types.MethodType(function, holder)),)

    def item(self, holders: Maybe, keys: Maybe) -> Maybe:
        self.use(keys)
        return either(self._item(each, key) for each in holders for key in keys)

    def _item(self, holder: Any, key: object) -> Maybe:
        step = f"[{key!r}]" if is_literal(key) else ""
        if holder is COMPUTED:
            self.asked.add(step)
        if holder is COMPUTED or is_constant(holder):
            return ANY
        if isinstance(holder, Made):
            if isinstance(key, int) and 0 <= key < len(holder.front):
                return holder.front[key] + ANY
            return self.use_every_entry((holder,))
        if not isinstance(holder, type) and definitions(holder, "__getitem__"):
            return self.call(self._attribute(holder, "__getitem__"), [(key,)], {})
        # A missing key may have a default, and asking for it may add it.
        if not step or (hasattr(type(holder), "__missing__") and key not in holder):
            self.use((holder,))
            return ANY
        try:
            value = holder[key]
        except Exception:
            return ANY
        if not isinstance(holder, dict | types.MappingProxyType | list | tuple) or (
            isinstance(key, slice)
        ):
            return self.view(holder, step, value)
        return self._part(holder, step, value) + ANY * (id(holder) in self.whole)

    def made(self, front: Sequence[Maybe], *, nests: bool = False) -> Maybe:
        """A sequence that starts with these. One inside another is lost, so that loops end."""
        if not nests:
            self.use(tuple(v for slot in front for v in slot if isinstance(v, Made)))
            front = [tuple(COMPUTED if isinstance(v, Made) else v for v in slot) for slot in front]
        key = Made, *(frozenset(map(id, slot)) for slot in front)
        return (self.once(key, Made(tuple(front))),)

    def call(
        self, callees: Maybe, given: Sequence[Maybe], named: Mapping[str, Maybe], more: bool = False
    ) -> Maybe:
        return either([*(self._call(each, given, named, more) for each in callees), ANY])

    def _call(
        self, callee: Any, given: Sequence[Maybe], named: Mapping[str, Maybe], more: bool
    ) -> Maybe:
        if isinstance(callee, types.FunctionType) and is_callers(callee):
            if id(callee) not in self.scopes:
                self.scopes[id(callee)] = Scope(callee, self)
            self.scopes[id(callee)].enter(given, named, more=more)
            return tuple(self.scopes[id(callee)].returned.values())
        if isinstance(callee, types.MethodType):
            given = [self.meet(callee.__self__), *given]
            return self.call(self.meet(callee.__func__), given, named, more)
        if isinstance(callee, functools.partial):
            named = {key: self.meet(value) for key, value in callee.keywords.items()} | dict(named)
            given = [*map(self.meet, callee.args), *given]
            return self.call(self.meet(callee.func), given, named, more)
        if not isinstance(callee, type) and definitions(callee, "__call__"):
            return self.call(self._attribute(callee, "__call__"), given, named, more)
        if not more and (found := built_ins.called(self, callee, given, named)) is not None:
            return found
        if given and (callee is COMPUTED or isinstance(callee, types.BuiltinMethodType)):
            # It may be the get() of a dict.
            self.asked.update(f"[{key!r}]" for key in given[0] if isinstance(key, str))
        self.use((callee,), *given, *named.values())
        return ANY

    def doubt(self, what: str) -> None:
        self.unclear[what] = None
