"""Whose code a value is, and what it is made of."""

from __future__ import annotations

import enum
import functools
import hashlib
import pickle
import types
from collections.abc import ItemsView, Iterator, KeysView, ValuesView

import numpy as np

from evalgebra.algebra.fingerprints.libraries import edition, is_library

MOST_VALUES = 1_000_000
TOO_MUCH = "fn refers to too much state to fingerprint; give it only what it needs"
ATOMS = str, bytes, int, float, complex, types.NoneType
CONTAINERS = list, tuple, dict, set, frozenset, np.ndarray
CODE = types.CodeType, types.FunctionType, types.MethodType, functools.partial

GIVEN = (*ATOMS, *CODE, tuple, np.ndarray)
"""What a library's wrapper may close over because the caller gave it."""
VIEWS = tuple(type(getattr({}, view)()) for view in ("keys", "values", "items"))

_HEAP_TYPE = 1 << 9
_CACHES = "_abc_impl", "__slotnames__"


def is_callers(value: object) -> bool:
    """Whether the caller wrote this function, module or class, or this object's class."""
    match value:
        case types.FunctionType():
            return not is_library(value.__globals__.get("__name__"))
        case types.ModuleType():
            return not is_library(value.__name__)
        case type() if value.__module__ == "builtins":
            # A class that exec() defines claims to be built in.
            return bool(value.__flags__ & _HEAP_TYPE)
        case type():
            return not is_library(value.__module__)
    return is_callers(type(value))


def is_constant(value: object) -> bool:
    """Whether to read any of it is to read all of it."""
    if isinstance(value, types.FunctionType | types.ModuleType | type) and not is_callers(value):
        return True
    return isinstance(value, (*ATOMS, np.generic, enum.Enum, enum.EnumType, types.CodeType))


def closure(function: types.FunctionType) -> dict[str, object]:
    found: dict[str, object] = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:
            found[name] = None  # not assigned yet
    return found


def defaults(function: types.FunctionType) -> dict[str, object]:
    code, given = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(given) : code.co_argcount]
    return dict(zip(names, given, strict=False)) | (function.__kwdefaults__ or {})


def members(cls: type) -> dict[str, object]:
    return {
        name: member
        for name, member in vars(cls).items()
        if name not in _CACHES and (name[:2] != "__" or isinstance(member, CODE))
    }


def contents(value: object) -> Iterator[object]:
    """All that a value holds, in a fixed order. A library's code counts by its name."""
    match value:
        case types.CodeType():
            yield from (value.co_code, value.co_consts, value.co_names)
        case types.FunctionType():
            yield from (value.__module__, value.__qualname__, *_given(value))
            if version := edition(value.__globals__.get("__name__")):
                yield version
                if "<" in value.__code__.co_qualname:  # other functions may have its name
                    yield from (value.__code__, defaults(value).values())
        case types.MethodType():
            yield from (value.__func__, value.__self__)
        case functools.partial():
            yield from (value.func, value.args, value.keywords)
        case staticmethod() | classmethod():
            yield value.__func__
        case property():
            yield value.fget
        case functools.cached_property():
            yield value.func
        case types.ModuleType():
            yield from (value.__name__, *edition(value.__name__))
        case type():
            yield from (value.__qualname__, *edition(value.__module__))
            if is_callers(value):
                yield from (*value.__bases__, *members(value).items())
        case list() | tuple() | set() | frozenset():
            yield from value
        case dict():
            yield from value.items()
        case np.ndarray() if value.dtype != object:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
        case np.random.Generator() | np.random.RandomState() | np.random.BitGenerator():
            pass  # a generator's state is a seed, and changes with every draw
        case types.MappingProxyType():
            yield from value.items()
        case KeysView() | ValuesView() | ItemsView() if isinstance(value, VIEWS):
            yield from value
        case _:
            yield from pickled(value)


def _given(wrapper: types.FunctionType) -> Iterator[object]:
    """What the caller may have given to a function that a library made."""
    made = "<locals>" in wrapper.__qualname__ or not is_library(wrapper.__module__)
    for name, each in closure(wrapper).items():
        if "cache" in name and isinstance(each, dict):
            continue  # it fills with the arguments of calls
        if isinstance(each, GIVEN) or (
            made and (is_callers(each) or (isinstance(each, CONTAINERS) and len(each)))
        ):
            yield each


def pickled(value: object) -> Iterator[object]:
    """An object's class, and the state that pickling would keep, or else its attributes."""
    yield from (type(value), getattr(value, "__wrapped__", None))
    try:
        reduced = value.__reduce_ex__(4)
    except (TypeError, ValueError, AttributeError, RuntimeError, pickle.PicklingError):
        yield getattr(value, "__dict__", None)
        return
    if isinstance(reduced, str):
        yield reduced
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in reduced[1:])
