"""A caller's function as a value, known to the ledger by a name and a fingerprint.

The fingerprint covers the function's code, its defaults, what it closes over and the globals that
it reads, through other functions of the caller's. So a changed function is a new release, and never
a replay of the old one. Installed libraries count by name only.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import pickle
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.codec import UNSTORED, register

_MOST_VALUES = 1_000_000


def _absent(*arguments: object) -> object:
    raise RuntimeError("the ledger does not hold a caller's function")


@attrs.frozen(repr=False)
class Function:
    name: str
    fingerprint: str
    call: Callable[..., object] = attrs.field(default=_absent, eq=False, metadata=UNSTORED)

    @classmethod
    def of(cls, fn: Callable[..., object], name: str, arguments: int) -> Function:
        if not callable(fn):
            raise TypeError(f"fn must be a function, not {type(fn).__name__}")
        try:
            signature = inspect.signature(fn)
        except ValueError:
            signature = None  # some built-in functions have none
        try:
            if signature is not None:
                signature.bind(*[None] * arguments)
        except TypeError as error:
            raise TypeError(f"fn will be called with {arguments} argument(s): {error}") from None
        return cls(_checks.text(name, "name"), _fingerprint(fn), fn)

    def __repr__(self) -> str:
        return f"<{self.name}>"


register(Function)


def _fingerprint(fn: object) -> str:
    digest, pending = hashlib.sha256(), [fn]
    # The values are kept so that no id is used twice.
    seen: dict[int, tuple[int, object]] = {}
    for _ in range(_MOST_VALUES):
        if not pending:
            return digest.hexdigest()[:32]
        value = pending.pop()
        if isinstance(value, str | bytes | int | float | complex | types.NoneType):
            text = f"{type(value).__name__}:{value!a}"
        elif id(value) in seen and not isinstance(value, tuple | frozenset):
            text = f"again:{seen[id(value)][0]}"
        else:
            seen[id(value)] = len(seen) if not isinstance(value, tuple | frozenset) else 0, value
            parts = list(_parts(value))
            text = f"{type(value).__name__}[{len(parts)}]"
            pending += parts
        digest.update(f"{len(text)}:{text}".encode())
    raise ValueError("fn refers to too much state to fingerprint; give it only what it needs")


def _is_installed(module_name: object) -> bool:
    if not isinstance(module_name, str) or module_name == "__main__":
        return False
    if module_name.partition(".")[0] in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module_name), "__file__", None) or ""
    return file.startswith(sysconfig.get_path("purelib")) or "-packages" in file


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _reads(function: types.FunctionType) -> Iterator[object]:
    """What a function closes over, the globals it names, and the same in the caller's modules."""
    names = sorted(set(_names(function.__code__)))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    if _is_installed(function.__module__):
        values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:
            values.append("an unset variable")
    for value in values:
        yield value
        if isinstance(value, types.ModuleType) and not _is_installed(value.__name__):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _parts(value: object) -> Iterator[object]:
    """What a value's behaviour depends on, in an order that is the same in every process."""
    match value:
        case types.CodeType():
            yield from (value.co_code, value.co_consts, value.co_names)
        case types.FunctionType() if _is_installed(value.__module__):
            yield from (value.__module__, value.__qualname__)
            if "<locals>" in value.__code__.co_qualname:
                yield from (each for each in _reads(value) if _is_plain(each))
        case types.FunctionType():
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__, *_reads(value))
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
            if not _is_installed(value.__module__):
                own = {k: v for k, v in vars(value).items() if k == "__call__" or k[:2] != "__"}
                yield from (own, value.__bases__)
        case list() | tuple():
            yield from value
        case dict():
            yield from (each for pair in value.items() for each in pair)
        case set() | frozenset():
            yield from sorted(map(_fingerprint, value))
        case np.ndarray() if value.dtype != object:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
        case np.random.Generator() | np.random.RandomState() | np.random.BitGenerator():
            pass  # a generator's state is a seed, and changes with every draw
        case _:
            yield from (type(value), *_state(value))


def _is_plain(value: object) -> bool:
    """Whether a library's wrapper may have been given this by the caller."""
    simple = types.FunctionType, functools.partial, str, int, float, tuple, np.ndarray
    return isinstance(value, simple)


def _state(value: object) -> Iterator[object]:
    """The state that pickling would keep, or else the attributes."""
    yield getattr(value, "__wrapped__", None)
    try:
        reduced = value.__reduce_ex__(4)
    except (TypeError, ValueError, AttributeError, RuntimeError, pickle.PicklingError):
        yield getattr(value, "__dict__", None)
        return
    if isinstance(reduced, str):
        yield reduced
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in reduced[1:])
