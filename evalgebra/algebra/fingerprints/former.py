"""The name that the first version gave a function: a hash of all that it held, read or not.

It may tell of private data. So it is compared with the names in a ledger, and never added to them.
"""

from __future__ import annotations

import functools
import sys
import types
from collections.abc import Iterator

from evalgebra.algebra.fingerprints.digest import FROZEN, hash_of
from evalgebra.algebra.fingerprints.listings import variables
from evalgebra.algebra.fingerprints.values import (
    CODE,
    GIVEN,
    VIEWS,
    closure,
    contents,
    defaults,
    is_callers,
    members,
    pickled,
)


def former_name(fn: object) -> str:
    """It is empty if the function had no name, or one that it may have shared with another."""
    try:
        return hash_of(fn, _told_apart)
    except Exception:  # it runs the pickling code of whatever the function holds
        return ""


def former_bindings(fn: object) -> str:
    return hash_of(fn, lambda v: _parts(v) if isinstance(v, FROZEN + CODE) else ())


def _is_installed(module_name: object) -> bool:
    module = sys.modules.get(module_name) if isinstance(module_name, str) else None
    if module is None or module_name == "__main__":
        return False
    package = module.__name__.partition(".")[0]
    file = getattr(module, "__file__", None) or ""
    return package in sys.stdlib_module_names or package == "evalgebra" or "-packages" in file


def _told_apart(value: object) -> Iterator[object]:
    """Installed code went by its name, even the caller's. One name may fit several functions."""
    if isinstance(value, types.FunctionType) and _is_installed(value.__globals__.get("__name__")):
        unseen = defaults(value) or not all(isinstance(v, GIVEN) for v in closure(value).values())
        name = value.__qualname__
        if is_callers(value) and (name == "<lambda>" or ("<locals>" in name and unseen)):
            raise ValueError("the name may be another function's")
    return _parts(value)


def _parts(value: object) -> Iterator[object]:
    match value:
        case types.FunctionType() if _is_installed(value.__globals__.get("__name__")):
            yield from (value.__module__, value.__qualname__)
            yield from (each for each in closure(value).values() if isinstance(each, GIVEN))
        case types.FunctionType():
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value))
            yield from variables(value, lambda module, _: not _is_installed(module.__name__))
        case types.ModuleType():
            yield value.__name__
        case type():
            yield value.__qualname__
            module = value.__module__
            if is_callers(value) if module == "builtins" else not _is_installed(module):
                yield from (*value.__bases__, *members(value).items())
        case set() | frozenset():
            yield from sorted(hash_of(each, _told_apart) for each in value)
        case _ if isinstance(value, (functools.cached_property, types.MappingProxyType, *VIEWS)):
            yield from pickled(value)
        case _:
            yield from contents(value)
