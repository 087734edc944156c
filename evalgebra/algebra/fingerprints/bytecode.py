"""Follow the values that a function holds through its instructions, without running it.

Each variable stands for every value that it may take, whichever branches are taken. An instruction
that is not known here uses up everything on the stack, so a new version of Python can make the
account coarser, but cannot hide a read.
"""

from __future__ import annotations

import builtins
import dis
import functools
import importlib
import inspect
import re
import types
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from evalgebra.algebra.fingerprints.values import ATOMS, closure, defaults

if TYPE_CHECKING:
    from evalgebra.algebra.fingerprints.reads import Reads

Maybe: TypeAlias = tuple[Any, ...]
"""The values that something may have."""

COMPUTED = object()
"""A value that exists only once the function runs."""
ANY: Maybe = (COMPUTED,)
_NULL: Maybe = (COMPUTED, COMPUTED)  # the filler beside a callable, which is told by identity

_IDLE = re.compile("NOP|RESUME|PRECALL|EXTENDED_ARG|MAKE_CELL|COPY_FREE_VARS|NOT_TAKEN")
_ONE_RESULT = re.compile(
    "(BINARY|UNARY|BUILD|FORMAT)_.*|COMPARE_OP|MAKE_FUNCTION|SET_FUNCTION_ATTRIBUTE|LOAD_CLOSURE"
)
_SEE_THE_FRAME = super, locals, vars, eval, exec


def instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    return (step for each in _nested(code) for step in _listing(each))


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=1024)
def _listing(code: types.CodeType) -> tuple[dis.Instruction, ...]:
    return tuple(dis.get_instructions(code))


def names(code: types.CodeType, *operations: str) -> set[str]:
    return {step.argval for step in instructions(code) if step.opname in operations}


def imported(name: str, package: str | None = None) -> types.ModuleType | None:
    """A module that a function imports when it is called."""
    try:
        return importlib.import_module(name, package) if name else None
    except (ImportError, TypeError):
        return None


def _parameters(code: types.CodeType) -> tuple[str, ...]:
    starred = sum(bool(code.co_flags & f) for f in (inspect.CO_VARARGS, inspect.CO_VARKEYWORDS))
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + starred]


class Scope:
    """One function of the caller's, with the functions and comprehensions inside it."""

    def __init__(self, function: types.FunctionType, reads: Reads) -> None:
        self._function, self._reads = function, reads
        self._code = code = function.__code__
        self._stack: list[Maybe] = []
        self._keywords: Sequence[str] = ()
        self._variables: defaultdict[object, dict[int, object]] = defaultdict(dict)
        self._assigned = names(code, "STORE_GLOBAL", "STORE_DEREF")
        self.returned: dict[int, object] = {}
        self.loaded: set[str] = set()
        reads.assigned |= names(code, "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
        for value in defaults(function).values():
            reads.meet(value)
        for name, value in closure(function).items():
            self._assign(code, name, ANY if name in self._assigned else reads.meet(value))
        for inner in list(_nested(code))[1:]:
            for name in _parameters(inner):
                self._assign(inner, name, ANY)

    @property
    def size(self) -> int:
        return sum(map(len, self._variables.values())) + len(self.returned)

    def _variable(self, code: types.CodeType, name: str) -> dict[int, object]:
        shared = name in code.co_cellvars or name in code.co_freevars
        return self._variables[name if shared else (id(code), name)]

    def _assign(self, code: types.CodeType, name: str, values: Iterable[object]) -> None:
        self._variable(code, name).update((id(value), value) for value in values)

    def enter(self, given: Sequence[Maybe], named: Mapping[str, Maybe], *, more: bool) -> None:
        """Take in one call's arguments. With ``more``, it may have others too."""
        code, fallback = self._function.__code__, defaults(self._function)
        bound = dict(zip(code.co_varnames[: code.co_argcount], given, strict=False))
        spare = list(given[code.co_argcount :])
        for name, values in named.items():
            if name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]:
                bound[name] = values
            else:
                spare.append(values)
        self._reads.use(*spare)
        for name in _parameters(code):
            if name in bound:
                self._assign(code, name, bound[name])
            else:
                self._assign(code, name, (fallback.get(name, COMPUTED), *ANY * more))

    def follow(self) -> None:
        for code in _nested(self._function.__code__):
            self._code = code
            for step in _listing(code):
                if step.is_jump_target:
                    self._lose_track()
                if not _IDLE.fullmatch(step.opname):
                    self._step(step)

    def _lose_track(self) -> None:
        self._reads.use(*self._stack)
        self._stack.clear()

    def _pop(self, count: int) -> list[Maybe]:
        return [self._stack.pop() if self._stack else ANY for _ in range(count)][::-1]

    def _load(self, name: str) -> Maybe:
        self.loaded.add(name)
        changes = name in self._code.co_freevars and name in self._reads.assigned
        return (*self._variable(self._code, name).values(), *ANY * changes)

    def _global(self, name: str) -> Maybe:
        if name in self._assigned and name in names(self._function.__code__, "STORE_GLOBAL"):
            return ANY
        value = self._function.__globals__.get(name, getattr(builtins, name, None))
        if any(value is each for each in _SEE_THE_FRAME):
            seen = self._code.co_varnames[: 1 if value is super else None]
            self._reads.use(*map(self._load, seen))
        return (*self._reads.meet(value), *ANY * (name in self._reads.assigned))

    def _step(self, step: dis.Instruction) -> None:
        reads, push, name, count = self._reads, self._stack.append, step.argval, step.arg or 0
        effect = dis.stack_effect(step.opcode, step.arg)
        match step.opname:
            case "LOAD_CONST" | "LOAD_SMALL_INT":
                reads.use((name,))
                push((name,))
            case "LOAD_GLOBAL":
                self._stack += [self._global(name), *[_NULL] * (effect - 1)]
            case "LOAD_NAME" | "LOAD_FROM_DICT_OR_GLOBALS":
                reads.use(self._global(name))
                self._lose_track()
            case "LOAD_DEREF":
                push(self._load(name))
            case "STORE_DEREF" if name not in self._function.__code__.co_freevars:
                self._assign(self._code, name, *self._pop(1))
            case operation if "_FAST" in operation and "CLEAR" not in operation:
                self._locals(operation, name if isinstance(name, tuple) else (name,))
            case "PUSH_NULL":
                push(_NULL)
            case "LOAD_ATTR" | "LOAD_METHOD":
                self._stack += [reads.attribute(self._pop(1)[0], name), *[_NULL] * effect]
            case "STORE_ATTR":
                reads.use(self._pop(2)[0])
            case "IMPORT_NAME":
                push(self._import(name, *self._pop(2)))
            case "IMPORT_FROM":
                (module,) = self._pop(1)
                self._stack += [module, reads.attribute(module, name)]
            case "BINARY_SUBSCR":
                push(reads.item(*self._pop(2)))
            case "BINARY_OP" if step.argrepr == "[]":
                push(reads.item(*self._pop(2)))
            case "BINARY_SLICE":
                holders, *ends = self._pop(3)
                push(reads.item(holders, self._key(slice, ends)))
            case "BUILD_SLICE":
                push(self._key(slice, self._pop(count)))
            case "BUILD_TUPLE":
                push(self._key(tuple, self._pop(count)))
            case "UNPACK_SEQUENCE":
                (holders,) = self._pop(1)
                self._stack += reads.unpacked(holders, count)[::-1]
            case "GET_ITER" | "CONTAINS_OP":
                *others, holders = self._pop(1 - effect)
                reads.use(*others)
                push(reads.keys(holders))
            case "DICT_MERGE":
                reads.use_every_entry(*self._pop(1))
            case "KW_NAMES":
                self._keywords = self._code.co_consts[count]
            case "CALL" | "CALL_KW":
                if step.opname == "CALL_KW":
                    ((self._keywords,),) = self._pop(1)
                push(self._call(*self._pop(count + 2)))
            case "RETURN_VALUE" if self._code is self._function.__code__:
                self.returned.update((id(value), value) for value in self._pop(1)[0])
                self._lose_track()
            case "COPY":
                top = self._pop(count)
                self._stack += [*top, top[0]]
            case "SWAP":
                first, *middle, last = self._pop(count)
                self._stack += [last, *middle, first]
            case "POP_TOP":
                self._pop(1)
            case "IS_OP":
                self._pop(2)
                push(ANY)
            case operation if operation.startswith("POP_JUMP") and operation.endswith("NONE"):
                self._pop(1)
                self._lose_track()
            case operation if _ONE_RESULT.fullmatch(operation):
                reads.use(*self._pop(1 - effect))
                push(ANY)
            case operation:
                if step.opcode in dis.hasfree and operation.startswith("LOAD"):
                    push(self._load(name))
                if operation == "LOAD_SUPER_ATTR":
                    reads.attribute(ANY, name)
                self._lose_track()

    def _locals(self, operation: str, variables: tuple[str, ...]) -> None:
        """One instruction may load or store two variables."""
        for verb, name in zip(re.findall("[A-Z]+(?=_FAST)", operation), variables, strict=True):
            if verb == "STORE":
                self._assign(self._code, name, *self._pop(1))
            elif verb == "LOAD":
                is_cell = name in self._code.co_cellvars or name in self._code.co_freevars
                self._stack.append(ANY if is_cell else self._load(name))

    def _key(self, kind: type, parts: list[Maybe]) -> Maybe:
        """A slice or tuple, which is known if its parts are."""
        self._reads.use(*parts)
        if not all(len(each) == 1 and isinstance(each[0], (*ATOMS, slice)) for each in parts):
            return ANY
        known = [value for (value,) in parts]
        if kind is slice and any(isinstance(each, slice) for each in known):
            return ANY
        key = slice(*known) if kind is slice else tuple(known)
        return (self._reads.once(repr(key), key),)

    def _import(self, name: str, level: Maybe, wanted: Maybe) -> Maybe:
        package = self._function.__globals__.get("__package__")
        if (module := imported("." * level[0] + name, package)) is None:
            return ANY
        for member in wanted[0] or ():
            if not hasattr(module, member):
                imported(f"{module.__name__}.{member}")
        return self._reads.meet(module if wanted[0] else imported(name.partition(".")[0]))

    def _call(self, first: Maybe, second: Maybe, *given: Maybe) -> Maybe:
        keywords, self._keywords = self._keywords, ()
        if first is not _NULL and second is not _NULL:
            self._reads.use(first, second, *given)
            return ANY
        split = len(given) - len(keywords)
        named = dict(zip(keywords, given[split:], strict=True))
        return self._reads.call(second if first is _NULL else first, given[:split], named)
