"""Values that hold other values by name."""

from __future__ import annotations

import argparse
import collections
import types

import numpy as np

from evalgebra.algebra.fingerprints.values import ATOMS, CODE, is_callers, is_constant, members

ARRAY_MEMBERS = frozenset(dir(np.ndarray))
MAPPINGS = dict, types.MappingProxyType, collections.UserDict, collections.ChainMap
COMPARISONS = tuple(f"__{name}__" for name in ("eq", "ne", "lt", "le", "gt", "ge", "str", "repr"))
_NAMESPACES = types.SimpleNamespace, argparse.Namespace
# Methods that touch all of an object's fields, and do not compute with it.
_CHORES = frozenset(
    f"__{name}__"
    for name in """init new post_init attrs_post_init del repr str eq ne hash lt le gt ge getstate
    setstate reduce reduce_ex getnewargs copy deepcopy replace setattr delattr""".split()  # noqa: SIM905
)
_ANNOTATIONS = (
    "__annotate__",
    "__annotate_func__",
)  # functions from Python 3.14, which no test calls


def is_literal(key: object) -> bool:
    if isinstance(key, slice):
        return is_literal((key.start, key.stop, key.step))
    return all(map(is_literal, key)) if isinstance(key, tuple) else isinstance(key, ATOMS)


def is_record(value: object) -> bool:
    """Whether its attributes are the caller's, and so may have nothing to do with each other."""
    return not is_constant(value) and (isinstance(value, _NAMESPACES) or is_callers(value))


def is_table(value: object) -> bool:
    """A data frame of any library, or an evaluator."""
    cls = type(value)
    framed = hasattr(cls, "columns") and not is_callers(cls)
    return framed or cls.__module__.startswith("evalgebra.runtime")


def _classes(holder: object) -> tuple[type, ...]:
    return (holder if isinstance(holder, type) else type(holder)).__mro__


def definitions(holder: object, name: str) -> list[object]:
    """What the caller's classes define under this name, from the nearest."""
    owners = [cls for cls in _classes(holder) if name in vars(cls)]
    if not (owners and is_callers(owners[0])) or name in ("__dict__", "__weakref__"):
        return []
    return [vars(cls)[name] for cls in owners if is_callers(cls)]


def declared(holder: object) -> list[str]:
    """The fields of an object. A library that is handed the object might read any of them."""
    if isinstance(holder, type | types.ModuleType | types.FunctionType):
        return []
    slots = [
        name
        for cls in filter(is_callers, _classes(holder))
        for name, member in vars(cls).items()
        if isinstance(member, types.MemberDescriptorType) and hasattr(holder, name)
    ]
    fields = getattr(holder, "_fields", ()) if isinstance(holder, tuple) else ()
    return [*getattr(holder, "__dict__", ()), *slots, *fields]


def offered(holder: object) -> dict[str, bool]:
    """Each attribute's name, and whether Python or a library may reach it without being told to."""
    if isinstance(holder, types.ModuleType | types.FunctionType):
        return dict.fromkeys(vars(holder), False)
    is_class, found = isinstance(holder, type), dict.fromkeys(declared(holder), False)
    inherited = {name for cls in _classes(holder) if not is_callers(cls) for name in vars(cls)}
    for cls in filter(is_callers, _classes(holder)):
        for name, member in members(cls).items():
            if is_class and issubclass(cls, tuple) and "_fields" in vars(cls):
                found[name] = name[0] == "_" or not isinstance(member, CODE)
            elif name not in _ANNOTATIONS and (is_class or name not in _CHORES):
                found.setdefault(name, name[:2] == "__" or name in inherited)
    return found
