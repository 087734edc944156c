"""A hash of a function's code and of the values that it holds, the same in every process.

The hash may cover private data, so it is hashed again with a secret key before it is published.
Hashing too much costs a needless new release, but hashing too little replays an old one for a
changed function, so anything uncertain is included. A name is *mentioned* if the code refers to it.
A library's code is hashed by its name, and the caller's own code in full. Our own expressions and
results are hashed as a ledger stores them, so that no change to our classes causes a new charge.
"""

from __future__ import annotations

import argparse
import contextlib
import copyreg
import dis
import enum
import functools
import hashlib
import pickle
import random
import re
import sys
import sysconfig
import threading
import types
from collections.abc import Iterable, Iterator, MappingView
from typing import Any

import attrs
import numpy as np

from evalgebra.algebra.codec import canonical, encode, is_registered
from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.nodes import Node
from evalgebra.algebra.results.result import Result, numbers

_MAX_VALUES = 1_000_000
_SCALARS = str, bytes, int, bool, float, complex, types.NoneType
_NOT_HASHED = (
    *(np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random),
    *(type(threading.Lock()), type(threading.RLock())),
    *(types.GetSetDescriptorType, types.MemberDescriptorType),
)
_NAMESPACES = types.SimpleNamespace, argparse.Namespace
_BASES_THAT_READ_NO_ATTRIBUTE = "object", "ABC", "Generic", "Protocol", "Evaluator", "Monitor"
_READS_ANY_ATTRIBUTE = {
    "getattr",
    "vars",
    "__dict__",
    "attrgetter",
    "methodcaller",
    "asdict",
    "astuple",
}
_NOT_A_GLOBAL_VARIABLE = re.compile("ATTR|METHOD|DEREF|IMPORT")
_CONSTRUCTOR = re.compile("__(new|init|post_init|attrs_post_init)__")
_GENERATED = re.compile("__create_fn__|<attrs generated")  # by dataclasses or attrs
# These methods mention every attribute of an object, and take no part in a computation.
_BOOKKEEPING = re.compile(r"__(repr|hash|[gs]etstate|replace|annotate\w*)__")
# Callers install their own code too, so being in site-packages does not make a module a library.
_WELL_KNOWN = frozenset(
    """attr attrs duckdb formulaic jax jaxlib joblib lifelines lightgbm matplotlib mpmath narwhals
    numba numpy pandas patsy pingouin polars pyarrow pydantic pyspark dask scipy sklearn statsmodels
    sympy tensorflow torch typing_extensions xarray xgboost""".split()  # noqa: SIM905
)
_STDLIB_PATHS = sysconfig.get_path("stdlib"), sys.base_prefix, sys.base_exec_prefix


class Snapshot:
    """The hash and the variables of a function at one moment. Raises if a value is unhashable."""

    def __init__(self, root: object) -> None:
        self.variables: dict[tuple[int, str], object] = {}
        """The value of each variable and attribute, by the id of its owner and its name."""
        self.assigned: set[str] = set()
        """The names that the function's own code assigns to."""
        self._mentioned = {"pvalue"}  # from_p_value reads it
        self._unmentioned: list[tuple[object, list[tuple[str, object]]]] = []
        """Each of the caller's objects, with those of its attributes that are not hashed yet."""
        self._partly_hashed: set[int] = set()
        """The positions in ``_unmentioned`` of the objects that have a mentioned attribute."""
        self._properties: list[tuple[object, str]] = []
        """The properties of evaluators and monitors that are not mentioned yet."""
        self.hash = self._hash(root)

    def _hash(self, root: object) -> str:
        digest, pending = hashlib.sha256(), [root]
        seen: dict[int, tuple[int, object]] = {}  # holds each value, so that no id is reused
        for _ in range(_MAX_VALUES):
            if not (pending := pending or self._next_attributes()):
                return digest.hexdigest()
            value = pending.pop()
            if type(value) in _SCALARS:
                text = ascii(value)
                if isinstance(value, str):
                    self._mentioned.add(value)  # as in attrgetter("name")
            elif id(value) in seen:
                text = f"seen {seen[id(value)][0]}"
            else:
                if not isinstance(value, tuple | frozenset | types.CodeType | Node):
                    seen[id(value)] = len(seen), value
                components = list(self._components(value))
                is_ours = isinstance(value, Analysis | Result)
                text = f"{'ours' if is_ours else type(value).__name__} of {len(components)}"
                pending += components
            digest.update(f"{len(text)}:{text}".encode())
        raise ValueError(f"it holds more than {_MAX_VALUES:,} values")

    def _next_attributes(self) -> list[object]:
        """The attributes that the code hashed so far mentions, and that are not hashed yet."""
        values = [getattr(obj, name) for obj, name in self._properties if name in self._mentioned]
        self._properties = [pair for pair in self._properties if pair[1] not in self._mentioned]
        # An object with no mentioned attribute may be read by a library, so it is hashed whole.
        for is_second_pass in (False, True):
            for index, (owner, unhashed) in enumerate(self._unmentioned):
                none_mentioned = is_second_pass and index not in self._partly_hashed
                whole = none_mentioned or self._mentioned & _READS_ANY_ATTRIBUTE
                taken = [
                    (name, value)
                    for name, value in unhashed
                    if whole or name in self._mentioned or name.startswith("__")
                ]
                if taken:
                    names = {name for name, _ in taken}
                    unhashed[:] = [pair for pair in unhashed if pair[0] not in names]
                    values.append((index, *self._variables(owner, taken)))
                    if any(not name.startswith("__") or name == "__call__" for name in names):
                        self._partly_hashed.add(index)
            if values:
                break
        return values

    def _variables(self, owner: object, pairs: Iterable[tuple[str, object]]) -> Iterator[object]:
        """Record an owner's variables, and yield them to be hashed."""
        for name, value in pairs:
            self.variables[id(owner), name] = value
            yield name.encode(), value  # bytes, since a str would count as a mention of the name

    def _components(self, value: Any) -> Iterable[object]:
        """The values on which a value's behaviour depends, in a fixed order."""
        cls = type(value)
        if cls in (list, tuple) or isinstance(value, MappingView):
            return list(value)
        if cls in (dict, types.MappingProxyType):
            return list(value.items())
        if cls in (set, frozenset):
            return sorted(value, key=lambda item: Snapshot(item).hash)
        if cls is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        match value:
            case types.CodeType():
                return self._code(value)
            case types.FunctionType():
                return self._function(value)
            case types.MethodType():
                return value.__func__, value.__self__
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return value.fget, value.fset
            case functools.cached_property():
                return [value.func]
            case np.vectorize():
                return value.pyfunc, value.otypes, value.excluded, value.signature
            case types.ModuleType() if library := _library_of(value.__name__):
                return library, value.__name__
            case type() if _is_library_class(value):
                return _library_of(value.__module__), value.__qualname__
            case types.ModuleType() | type():
                return self._object(value)
            case enum.Enum():
                return cls, value.name, value.value
            case Node():
                return [value.digest]
            case Analysis():
                return [value._question]
            case Result():  # It is the same whether it was drawn or replayed.
                noisy = [each.values for each in value._origin.observed.values()]
                return value._origin.question, noisy, canonical(numbers(value)).encode()
            case _ if is_registered(cls):
                return [canonical(encode(value)).encode()]
        if isinstance(value, _NOT_HASHED):
            return ()
        if _is_library_class(cls) and any("evalgebra.runtime" in c.__module__ for c in cls.__mro__):
            # An evaluator or a monitor changes with each run, so only mentioned properties count.
            names = [name for name in dir(cls) if isinstance(getattr(cls, name), property)]
            self._properties += [(value, name) for name in names if not name.startswith("_")]
            return ()
        if _library_of(cls.__module__) == "evalgebra" and attrs.has(cls):
            return [getattr(value, field.name) for field in attrs.fields(cls)]
        if isinstance(value, _NAMESPACES) or not _is_library_class(cls):
            return self._object(value)
        return _pickled_state(value)

    def _code(self, code: types.CodeType) -> Iterator[object]:
        for operation, name in _names_used(code):
            (self.assigned if operation.startswith("STORE") else self._mentioned).add(name)
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        names = ascii((code.co_names, arguments, code.co_argcount)).encode()
        yield from (code.co_code, code.co_exceptiontable, names, code.co_consts)

    def _function(self, function: types.FunctionType) -> Iterator[object]:
        code, scope = function.__code__, function.__globals__
        if library := _library_of(scope.get("__name__")):
            if library == "evalgebra":
                yield from (library, function.__name__)
            else:
                yield from (library, function.__module__, function.__qualname__, code.co_qualname)
            if _library_of(function.__module__) and "<" not in function.__qualname__:
                return  # otherwise it is a wrapper, which may hold something of the caller's
        else:
            names = _names_used(code)
            variables = [n for op, n in names if not _NOT_A_GLOBAL_VARIABLE.search(op)]
            yield code
            yield from self._variables(scope, [(n, scope[n]) for n in variables if n in scope])
            yield from _imported(names, scope)
            self._unmentioned.append((function, list(vars(function).items())))
        yield from (function.__defaults__, function.__kwdefaults__)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name != "__class__" and not (library and "cache" in name):
                with contextlib.suppress(ValueError):  # the variable has no value yet
                    yield from self._variables(cell, [(name, cell.cell_contents)])

    def _object(self, value: Any) -> Iterator[object]:
        """The components of a caller's object, class or module: its mentioned attributes."""
        is_class = isinstance(value, type)
        classes = (value if is_class else type(value)).__mro__
        owners = [cls for cls in (*classes, type(value)) if not _is_library_class(cls)]
        pairs = [pair for cls in dict.fromkeys(owners) for pair in vars(cls).items()]
        slots = [n for n, member in pairs if isinstance(member, types.MemberDescriptorType)]
        if not is_class:
            pairs += sorted(getattr(value, "__dict__", {}).items())
            pairs += [(name, getattr(value, name, None)) for name in slots]
        pairs = [(name, member) for name, member in pairs if _is_hashed(name, member, is_class)]
        bases = [cls for cls in classes if _is_library_class(cls)]
        yield from (classes[0].__qualname__.encode(), *bases)
        if isinstance(value, (types.ModuleType, *_NAMESPACES)) or all(
            base.__name__ in _BASES_THAT_READ_NO_ATTRIBUTE for base in bases
        ):
            self._unmentioned.append((value, pairs))
        else:  # a library's base class may read any attribute
            yield from self._variables(value, pairs) if is_class else _pickled_state(value)


def _library_of(module: object) -> str | None:
    """The library that a module belongs to, or None if the module is the caller's own.

    A library that is neither standard nor well known is named with its version.
    """
    if not isinstance(module, str) or module not in sys.modules:
        return None
    package, file = module.partition(".")[0], getattr(sys.modules[module], "__file__", None) or ""
    folder, installed, _ = file.rpartition("-packages")
    # A caller's own statistics.py is not the standard library's.
    standard = package in sys.stdlib_module_names and (not file or file.startswith(_STDLIB_PATHS))
    if package == "evalgebra":
        return package
    if installed:
        return package if package in _WELL_KNOWN else _name_and_version(folder + installed, package)
    return package if standard else None


@functools.cache
def _name_and_version(folder: str, package: str) -> str | None:
    """The name and version of a package from a package index, unless it requires evalgebra."""
    from importlib import metadata

    package_file = re.compile(rf"^{re.escape(package)}[/.]", re.MULTILINE)
    for each in metadata.distributions(path=[folder]):
        if package_file.search(each.read_text("RECORD") or ""):
            is_local = each.read_text("direct_url.json") is not None
            is_dependent = any(name.lower().startswith("evalgebra") for name in each.requires or ())
            return None if is_local or is_dependent else f"{package} {each.version}"
    return None


def _is_library_class(cls: type) -> bool:
    # A class from exec() claims to be built in, but a real built-in has no __module__ in vars().
    return bool(_library_of(cls.__module__)) and vars(cls).get("__module__") != "builtins"


def _is_hashed(name: str, value: object, with_constructor: bool) -> bool:
    """False for attributes that play no part in a computation, such as caches and ``__repr__``."""
    if not name.startswith("__"):
        return name not in ("_abc_impl", "_value2member_map_")  # caches
    if _CONSTRUCTOR.fullmatch(name):
        return with_constructor
    if isinstance(value, types.FunctionType) and _GENERATED.search(
        value.__code__.co_qualname + value.__code__.co_filename
    ):
        return False
    return (callable(value) or hasattr(value, "__get__")) and not _BOOKKEEPING.fullmatch(name)


def _names_used(code: types.CodeType) -> list[tuple[str, str]]:
    """Each name in the code and its inner functions, with the operation that uses it.

    The operation is used only to exclude names: ``x.size`` does not read the variable ``size``. So
    an operation that a later Python adds can only make the hash cover more.
    """
    ops = dis.get_instructions(code)
    own = [(i.opname, i.argval) for i in ops if i.opcode in dis.hasname or "DEREF" in i.opname]
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return own + [pair for each in inner for pair in _names_used(each)]


def _imported(names: list[tuple[str, str]], scope: dict[str, Any]) -> Iterator[object]:
    """The modules that a function's import statements may mean, as absolute or relative names."""
    members = [name for operation, name in names if operation == "IMPORT_FROM"]
    depth = len(scope["__package__"].split(".")) if scope.get("__package__") else 0
    for name in [name for operation, name in names if operation == "IMPORT_NAME"]:
        for level in range(not name, depth + 1):
            with contextlib.suppress(ImportError):
                yield __import__(name, scope, None, members, level)
                yield sys.modules.get(name) if level == 0 else None


def _pickled_state(value: Any) -> Iterator[object]:
    """The class of any other object, and the state that pickling would keep."""
    wrapped = getattr(value, "__dict__", {}).get("__wrapped__")  # first, as it may create the dict
    reduce = copyreg.dispatch_table.get(type(value), lambda each: each.__reduce_ex__(4))
    reduced: Any = reduce(value)
    yield from (type(value), wrapped)
    if not isinstance(reduced, str):
        yield from (list(part) if isinstance(part, Iterator) else part for part in reduced[1:])
    elif wrapped is None:
        yield pickle.dumps(value, 4)  # its name, which pickle checks is the object's own
