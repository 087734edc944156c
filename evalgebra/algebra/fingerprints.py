"""A hash of what a function does, which is the same in every process.

It covers the function's code, defaults and attributes, what it closes over, and the globals and
modules that it reads, through any other code of the caller's. Installed libraries count by name. It
cannot see files, the environment, or names that are looked up as text.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import importlib
import pickle
import sys
import types
from collections.abc import Iterator

import numpy as np

_MOST_VALUES = 1_000_000
_ATOMS = str, bytes, int, float, complex, types.NoneType
_FROZEN = tuple, frozenset
_CODE = types.CodeType, types.FunctionType, types.MethodType, functools.partial
_HEAP_TYPE = 1 << 9
_CACHES = "_abc_impl", "__slotnames__"


def fingerprint(fn: object, *, state: bool = True) -> str:
    """Without ``state``, it skips lists, arrays and other objects that a call itself may change."""
    digest, pending = hashlib.sha256(), [fn]
    # The values are kept so that no id is used twice.
    seen: dict[int, tuple[int, object]] = {}
    for _ in range(_MOST_VALUES):
        if not pending:
            return digest.hexdigest()[:32]
        value = pending.pop()
        if isinstance(value, _ATOMS):
            text = f"{type(value).__name__}:{value!a}"
        elif id(value) in seen:
            text = f"again:{seen[id(value)][0]}"
        else:
            if not isinstance(value, _FROZEN):
                seen[id(value)] = len(seen), value
            parts = list(_parts(value)) if state or isinstance(value, _FROZEN + _CODE) else []
            text = f"{type(value).__name__}[{len(parts)}]"
            pending += parts
        digest.update(f"{len(text)}:{text}".encode())
    raise ValueError("fn refers to too much state to fingerprint; give it only what it needs")


def _is_installed(module_name: object) -> bool:
    module = sys.modules.get(module_name) if isinstance(module_name, str) else None
    if module is None or module_name == "__main__":
        return False
    standard = module.__name__.partition(".")[0] in sys.stdlib_module_names
    return standard or "-packages" in (getattr(module, "__file__", None) or "")


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _reads(function: types.FunctionType) -> Iterator[object]:
    """The variables that a function reads and does not itself assign.

    The instructions tell a global from an attribute. By names alone, ``values.mean()`` would take
    in a global called ``mean``, which may well be a private result.
    """
    steps = list(_instructions(function.__code__))

    def names(*operations: str) -> set[str]:
        return {step.argval for step in steps if step.opname in operations}

    loaded = sorted(names("LOAD_GLOBAL", "LOAD_NAME") - names("STORE_GLOBAL"))
    values = [function.__globals__.get(name) for name in loaded]
    closed = zip(function.__code__.co_freevars, _closure(function), strict=True)
    values += [value for name, value in closed if name not in names("STORE_DEREF")]
    yield from values

    attributes = sorted(names("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"))
    modules = [*values, *map(_imported, sorted(names("IMPORT_NAME")))]
    for module in modules:  # the list grows as submodules are found
        if isinstance(module, types.ModuleType) and not _is_installed(module.__name__):
            for value in (vars(module)[name] for name in attributes if name in vars(module)):
                yield value
                if isinstance(value, types.ModuleType) and not any(value is m for m in modules):
                    modules.append(value)


def _imported(name: str) -> types.ModuleType | None:
    """A module that the function imports when it is called."""
    try:
        return importlib.import_module(name) if name else None
    except ImportError:
        return None


def _parts(value: object) -> Iterator[object]:
    """What a value's behaviour depends on, in a fixed order."""
    match value:
        case types.CodeType():
            yield from (value.co_code, value.co_consts, value.co_names)
        case types.FunctionType() if _is_installed(value.__globals__.get("__name__")):
            yield from (value.__module__, value.__qualname__)
            # A library's wrapper may close over what the caller gave it.
            given = (*_ATOMS, *_CODE, tuple, np.ndarray)
            yield from (each for each in _closure(value) if isinstance(each, given))
        case types.FunctionType():
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value))
            yield from _reads(value)
        case types.MethodType():
            yield from (value.__func__, value.__self__)
        case functools.partial():
            yield from (value.func, value.args, value.keywords)
        case staticmethod() | classmethod():
            yield value.__func__
        case property():
            yield value.fget
        case types.ModuleType():
            yield value.__name__
        case type():
            yield value.__qualname__
            if not _is_librarys(value):
                yield from value.__bases__
                for name, member in vars(value).items():
                    if name not in _CACHES and (name[:2] != "__" or isinstance(member, _CODE)):
                        yield name, member
        case list() | tuple():
            yield from value
        case dict():
            yield from value.items()
        case set() | frozenset():
            yield from sorted(map(fingerprint, value))
        case np.ndarray() if value.dtype != object:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
        case np.random.Generator() | np.random.RandomState() | np.random.BitGenerator():
            pass  # a generator's state is a seed, and changes with every draw
        case _:
            yield from (type(value), getattr(value, "__wrapped__", None), *_state(value))


def _closure(function: types.FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None  # not assigned yet


def _is_librarys(cls: type) -> bool:
    # A class that exec() defines claims to be built in.
    if cls.__module__ == "builtins":
        return not cls.__flags__ & _HEAP_TYPE
    return _is_installed(cls.__module__)


def _state(value: object) -> Iterator[object]:
    """The state that pickling would keep, or else the attributes."""
    try:
        reduced = value.__reduce_ex__(4)
    except (TypeError, ValueError, AttributeError, RuntimeError, pickle.PicklingError):
        yield getattr(value, "__dict__", None)
        return
    if isinstance(reduced, str):
        yield reduced
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in reduced[1:])
