"""What a function's instructions name, whatever they do with it."""

from __future__ import annotations

import dis
import functools
import importlib
import inspect
import types
from collections.abc import Callable, Iterator

from evalgebra.algebra.fingerprints.values import closure


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=1024)
def listing(code: types.CodeType) -> tuple[dis.Instruction, ...]:
    return tuple(dis.get_instructions(code))


def names(code: types.CodeType, *operations: str) -> set[str]:
    steps = (step for each in nested(code) for step in listing(each))
    return {step.argval for step in steps if step.opname in operations}


def parameters(code: types.CodeType) -> tuple[str, ...]:
    starred = sum(bool(code.co_flags & f) for f in (inspect.CO_VARARGS, inspect.CO_VARKEYWORDS))
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + starred]


def imported(name: str, package: str | None = None) -> types.ModuleType | None:
    """A module that a function imports when it is called."""
    try:
        return importlib.import_module(name, package) if name else None
    except (ImportError, TypeError):
        return None


def variables(
    function: types.FunctionType, counts: Callable[[types.ModuleType, str], bool]
) -> Iterator[object]:
    """What a function reads and does not itself assign, and the members of modules that count."""
    code = function.__code__
    loaded = sorted(names(code, "LOAD_GLOBAL", "LOAD_NAME") - names(code, "STORE_GLOBAL"))
    values = [function.__globals__.get(name) for name in loaded]
    assigned = names(code, "STORE_DEREF")
    values += [value for name, value in closure(function).items() if name not in assigned]
    yield from values

    attributes = sorted(names(code, "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"))
    modules = [*values, *map(imported, sorted(names(code, "IMPORT_NAME")))]
    for module in modules:  # the list grows as submodules are found
        if isinstance(module, types.ModuleType):
            for name in attributes:
                if name in vars(module) and counts(module, name):
                    yield (value := vars(module)[name])
                    if isinstance(value, types.ModuleType) and all(value is not m for m in modules):
                        modules.append(value)
