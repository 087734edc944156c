"""How much of a value Python's own operations read: loops, tests and some built-in functions."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from evalgebra.algebra.fingerprints.holders import (
    MAPPINGS,
    declared,
    definitions,
    is_literal,
    is_record,
    is_table,
)
from evalgebra.algebra.fingerprints.maybe import ANY, COMPUTED, Made, Maybe, either

if TYPE_CHECKING:
    from evalgebra.algebra.fingerprints.reads import Reads

_MOST_ELEMENTS = 64  # a longer container is used whole
_OVERRIDES = "__iter__", "__getitem__", "__len__", "__contains__", "__bool__"


def _is_plain(holder: object, *kinds: type) -> bool:
    return isinstance(holder, kinds) and not any(definitions(holder, name) for name in _OVERRIDES)


def _entries(reads: Reads, holder: Any) -> list[Maybe] | None:
    """What iteration gives, in order, if it can be followed."""
    if isinstance(holder, Made):
        return [slot + ANY for slot in holder.front]
    if _is_plain(holder, list, tuple) and len(holder) <= _MOST_ELEMENTS:
        return [reads.item((holder,), (index,)) for index in range(len(holder))]
    return None


def _keys(reads: Reads, holder: dict[Any, Any]) -> Maybe:
    reads.view(holder, "keys", keys := tuple(holder))
    known = len(keys) <= _MOST_ELEMENTS and is_literal(keys)
    return keys + ANY * (id(holder) in reads.whole) if known else ANY


def elements(reads: Reads, holders: Maybe) -> Maybe:
    found = []
    for holder in holders:
        if _is_plain(holder, dict):
            found.append(_keys(reads, holder))
        elif (entries := _entries(reads, holder)) is not None:
            # One that is used whole may have grown.
            found += [*entries, ANY * (isinstance(holder, Made) or id(holder) in reads.whole)]
        else:
            reads.use((holder,))
            found.append(ANY)
    return either(found)


def unpacked(reads: Reads, holders: Maybe, count: int) -> list[Maybe]:
    found = []
    for holder in holders:
        entries = _entries(reads, holder)
        fits = entries is not None and len(entries) == count
        found.append(entries if entries and fits else [elements(reads, (holder,)) + ANY] * count)
    return [either(each[index] for each in found) for index in range(count)]


def spread(reads: Reads, holders: Maybe) -> list[list[Maybe]]:
    """The first arguments of each call that ``f(*holder)`` may be."""
    found = [_entries(reads, holder) for holder in holders]
    reads.use_every_entry(tuple(h for h, known in zip(holders, found, strict=True) if not known))
    return [known or [] for known in found]


def keywords(reads: Reads, holders: Maybe) -> dict[str, Maybe]:
    """The arguments that ``f(**holder)`` may have."""
    found: dict[str, Maybe] = {}
    for holder in holders:
        keys = _keys(reads, holder) if _is_plain(holder, dict) else ANY
        if not all(isinstance(key, str) for key in keys):
            reads.use_every_entry((holder,))
            continue
        for key in keys:
            found[key] = either([found.get(key, ()), reads.item((holder,), (key,))])
    return found


def truth(reads: Reads, holders: Maybe) -> Maybe:
    for holder in holders:
        if _is_plain(holder, dict, list, tuple):
            reads.view(holder, "bool", bool(holder))
        elif not is_record(holder) or hasattr(holder, "__bool__") or hasattr(holder, "__len__"):
            reads.use(() if isinstance(holder, Made) else (holder,))
    return ANY


def membership(reads: Reads, sought: Maybe, holders: Maybe) -> Maybe:
    reads.use(sought)
    for holder in holders:
        known = is_literal(sought) and not any(isinstance(key, slice) for key in sought)
        if known and _is_plain(holder, *MAPPINGS):
            for key in sought:
                reads.view(holder, f"has {key!r}", key in holder)
        elif _is_plain(holder, dict):
            _keys(reads, holder)
        else:
            reads.use((holder,))
    return ANY


def called(
    reads: Reads, callee: object, given: Sequence[Maybe], named: Mapping[str, Maybe]
) -> Maybe | None:
    """The result of a call that reads only a part of its arguments, if it is one."""

    def is_one_of(*functions: object) -> bool:
        return any(callee is each for each in functions)

    if callee is functools.partial and given:
        bound = {name: values + ANY for name, values in named.items()}
        reads.use(reads.call(given[0], given[1:], bound, more=True))
        return ANY
    if is_one_of(zip, enumerate) and given:
        reads.use(*named.values(), *given[1:] if callee is enumerate else ())
        columns = [ANY, given[0]] if callee is enumerate else given
        return reads.made([reads.made([elements(reads, each) for each in columns])], nests=True)
    if named:
        return None
    match given:
        case [holders, keys, *fallback] if callee is dict.get:
            return either([reads.item(holders, keys), *fallback])
        case [holders, keys, *fallback] if is_one_of(getattr, hasattr):
            if all(isinstance(key, str) for key in keys):
                return either([*(reads.attribute(holders, key) for key in keys), *fallback])
            if any(map(is_record, holders)):
                reads.doubt("an object whose attributes it looks up by computed names")
        case [classes, holders] if callee is super:
            return either(_above(reads, cls, holder) for cls in classes for holder in holders)
        case [holders, classes] if callee is isinstance:
            reads.use(tuple(cls for cls in classes if not is_record(cls)))
            for holder in holders:
                if is_record(holder):
                    reads.view(holder, "type", tuple(c.__qualname__ for c in type(holder).__mro__))
            return ANY
        case [holders] if callee is vars:
            return reads.attribute(holders, "__dict__")
        case [holders] if is_one_of(dataclasses.asdict, dataclasses.astuple):
            if all(map(is_record, holders)):
                reads.use(*(reads.attribute((h,), name) for h in holders for name in declared(h)))
                return ANY
        case [holders] if callee is len:
            return either(_length(reads, holder) for holder in holders)
        case [holders] if is_one_of(list, tuple, set, sorted, dict.keys):
            reads.use(elements(reads, holders))
            return ANY
        case [holders] if is_one_of(dict.values, dict.items):
            return either(_values(reads, holder, callee is dict.items) for holder in holders)
    return None


def _above(reads: Reads, cls: Any, holder: object) -> Maybe:
    if cls is not COMPUTED and holder is not COMPUTED:
        with contextlib.suppress(TypeError):
            return (reads.once((super, id(cls), id(holder)), super(cls, holder)),)
    reads.use((holder,))
    return ANY


def _length(reads: Reads, holder: Any) -> Maybe:
    if _is_plain(holder, dict, list, tuple, np.ndarray):
        with contextlib.suppress(TypeError):  # an array may have no dimension
            return reads.view(holder, "len", len(holder))
    if is_table(holder) and type(holder).__module__.partition(".")[0] in ("pandas", "polars"):
        with contextlib.suppress(TypeError):  # a lazy frame has no length
            return reads.view(holder, "len", len(holder))
    reads.use(() if isinstance(holder, Made) else (holder,))
    return ANY


def _values(reads: Reads, holder: Any, with_keys: bool) -> Maybe:
    keys = _keys(reads, holder) if _is_plain(holder, dict) else ANY
    if any(key is COMPUTED for key in keys):
        return reads.use_every_entry((holder,))
    values = reads.item((holder,), keys)
    return reads.made([reads.made([keys, values]) if with_keys else values], nests=with_keys)
