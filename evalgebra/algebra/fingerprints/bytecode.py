"""Follow the values that a function holds through its instructions, without running it.

Each variable stands for every value that it may take, whichever branches are taken. An instruction
that is not known here, or does not move the stack as Python says it does, uses up everything on the
stack, and one that names something is refused. So a new version of Python can make the account
coarser, but cannot hide a read.
"""

from __future__ import annotations

import builtins
import dis
import inspect
import re
import sys
import types
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from evalgebra.algebra.fingerprints import built_ins
from evalgebra.algebra.fingerprints.listings import imported, listing, names, nested, parameters
from evalgebra.algebra.fingerprints.maybe import ANY, COMPUTED, Maybe, either
from evalgebra.algebra.fingerprints.values import ATOMS, closure, defaults

if TYPE_CHECKING:
    from evalgebra.algebra.fingerprints.reads import Reads

_NULL: Maybe = (COMPUTED, COMPUTED)  # the filler beside a callable, which is told by identity

_IDLE = re.compile("NOP|RESUME|PRECALL|EXTENDED_ARG|MAKE_CELL|COPY_FREE_VARS|NOT_TAKEN")
_GOES = re.compile("JUMP_(FORWARD|BACKWARD.*)|RETURN_(VALUE|CONST)|RAISE_VARARGS|RERAISE")
_ONE_RESULT = re.compile(
    "(BINARY|UNARY|BUILD|FORMAT)_.*|COMPARE_OP|CONVERT_VALUE|YIELD_VALUE|CALL_INTRINSIC_1|"
    "LOAD_(CLOSURE|FAST_AND_CLEAR|ASSERTION_ERROR|COMMON_CONSTANT)"
)
_NO_RESULT = re.compile(
    "LIST_APPEND|(SET|MAP)_ADD|(STORE|DELETE)_(SUBSCR|SLICE|GLOBAL|NAME|DEREF)|DELETE_(ATTR|FAST)"
)
_NAMING = {*dis.hasname, *dis.haslocal, *dis.hasfree}
_SEE_THE_FRAME = super, locals, vars, eval, exec


class Scope:
    """One function of the caller's, with the functions and comprehensions inside it."""

    def __init__(self, function: types.FunctionType, reads: Reads) -> None:
        self._function, self._reads = function, reads
        self._code = code = function.__code__
        self._inner = {id(each): each for each in nested(code) if each is not code}
        self._stack: list[Maybe] = []
        self._arrivals: dict[tuple[int, int], list[Maybe]] = {}
        self._widenings = 0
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

    @property
    def size(self) -> int:
        return sum(map(len, self._variables.values())) + len(self.returned) + self._widenings

    def _variable(self, code: types.CodeType, name: str) -> dict[int, object]:
        return self._variables[name if _is_cell(code, name) else (id(code), name)]

    def _assign(self, code: types.CodeType, name: str, values: Iterable[object]) -> None:
        self._variable(code, name).update((id(value), value) for value in values)

    def enter(self, given: Sequence[Maybe], named: Mapping[str, Maybe], *, more: bool) -> None:
        """Take in one call's arguments. With ``more``, it may have others too."""
        code, fallback = self._function.__code__, defaults(self._function)
        bound = self._bind(code, given, named) - set(named if more else ())
        for name in set(parameters(code)) - bound:
            self._assign(code, name, (fallback.get(name, COMPUTED), *ANY * more))

    def _bind(
        self, code: types.CodeType, given: Sequence[Maybe], named: Mapping[str, Maybe]
    ) -> set[str]:
        plain = code.co_argcount + code.co_kwonlyargcount
        bound = dict(zip(code.co_varnames[: code.co_argcount], given, strict=False))
        if code.co_flags & inspect.CO_VARARGS:
            bound[code.co_varnames[plain]] = self._reads.made(given[code.co_argcount :])
        for name, values in named.items():
            if name in code.co_varnames[code.co_posonlyargcount : plain]:
                bound[name] = values
            else:
                self._reads.use(values)
        for name, values in bound.items():
            self._assign(code, name, values)
        return set(bound)

    def follow(self) -> None:
        for code in nested(self._function.__code__):
            self._code, self._stack, falls = code, [], True
            # A comprehension is called once, in plain sight unless it was lost.
            if id(code) in self._inner and (id(code) in self._reads.whole or not _loops(code)):
                for name in parameters(code):
                    self._assign(code, name, ANY)
            for step in listing(code):
                if (id(code), step.offset) in self._arrivals:
                    if falls:
                        self._arrive(step.offset, self._stack)
                    self._stack = list(self._arrivals[id(code), step.offset])
                if not _IDLE.fullmatch(step.opname):
                    self._take(step)
                if not (falls := not _GOES.fullmatch(step.opname)):
                    self._stack = []

    def _padded(self, stack: list[Maybe]) -> list[Maybe]:
        """Only the top of the stack is known. What lies below it was used, and is any value."""
        depth = self._code.co_stacksize + 2
        return ([ANY] * depth + stack)[-depth:]

    def _arrive(self, offset: int, stack: list[Maybe]) -> None:
        if (known := self._arrivals.get((id(self._code), offset))) is None:
            self._arrivals[id(self._code), offset] = self._padded(stack)
            self._widenings += 1
            return
        for index, (old, new) in enumerate(zip(known, self._padded(stack), strict=True)):
            if old is not new and (old is _NULL or len(either([old, new])) > len(either([old]))):
                known[index] = either([old, new])
                self._widenings += 1

    def _take(self, step: dis.Instruction) -> None:
        before = self._padded(self._stack)
        self._stack = list(before)
        effect = dis.stack_effect(step.opcode, step.arg, jump=False)
        if step.opname == "CALL":
            effect = -1 - step.argval  # Python 3.11 counts the arguments to PRECALL
        if _GOES.fullmatch(step.opname):
            self._leave(step.opname)
        elif not self._step(step, effect) or len(self._stack) != len(before) + effect:
            self._lose(*before, *self._stack)
            self._stack, before = [], []
        if step.opcode in dis.hasjrel:
            moved = dis.stack_effect(step.opcode, step.arg, jump=True)
            self._arrive(step.argval, before[:moved] if moved < 0 else before + [ANY] * moved)

    def _lose(self, *slots: Maybe) -> None:
        if any(value is each for value in either(slots) for each in _SEE_THE_FRAME):
            self._reads.use(*map(self._load, self._code.co_varnames))
        self._reads.use(*slots)

    def _leave(self, operation: str) -> None:
        if operation == "RETURN_VALUE" and self._code is self._function.__code__:
            self.returned.update((id(value), value) for value in self._stack[-1])
        elif operation == "RETURN_VALUE":
            self._reads.use(self._stack[-1])
        elif operation == "RAISE_VARARGS":
            # A handler may go on with what is on the stack.
            self._reads.use(*self._stack[0 if self._code.co_exceptiontable else -1 :])

    def _pop(self, count: int) -> list[Maybe]:
        return [self._stack.pop() for _ in range(count)][::-1]

    def _load(self, name: str) -> Maybe:
        self.loaded.add(name)
        changes = name in self._code.co_freevars and name in self._reads.assigned
        return (*self._variable(self._code, name).values(), *ANY * changes)

    def _global(self, name: str) -> Maybe:
        if name in self._assigned and name in names(self._function.__code__, "STORE_GLOBAL"):
            return ANY
        value = self._function.__globals__.get(name, getattr(builtins, name, None))
        return (*self._reads.meet(value), *ANY * (name in self._reads.assigned))

    def _step(self, step: dis.Instruction, effect: int) -> bool:
        """Whether the instruction could be followed."""
        reads, push, name, count = self._reads, self._stack.append, step.argval, step.arg or 0
        match step.opname:
            case "LOAD_CONST" | "LOAD_SMALL_INT":
                value = self._code.co_consts[count] if step.opname == "LOAD_CONST" else count
                reads.use(() if id(value) in self._inner else (value,))
                push((value,))
            case "LOAD_GLOBAL":
                pushed = [self._global(name), *[_NULL] * (effect - 1)]
                self._stack += pushed if sys.version_info >= (3, 13) else pushed[::-1]
            case "LOAD_NAME":
                reads.use(self._global(name))
                return False
            case "LOAD_CLASSDEREF" | "LOAD_FROM_DICT_OR_DEREF":
                reads.use(self._load(name))
                return False
            case "LOAD_DEREF":
                push(self._load(name))
            case "STORE_DEREF" if name not in self._function.__code__.co_freevars:
                self._assign(self._code, name, *self._pop(1))
            case operation if re.fullmatch("(_?(LOAD|STORE)_FAST(_CHECK|_BORROW)?)+", operation):
                self._locals(operation, name if isinstance(name, tuple) else (name,))
            case "PUSH_NULL":
                push(_NULL)
            case "LOAD_ATTR" | "LOAD_METHOD":
                self._stack += [reads.attribute(self._pop(1)[0], name), *[_NULL] * effect]
            case "LOAD_SUPER_ATTR":
                callees, *given = self._pop(3)
                above = reads.call(callees, given, {})
                self._stack += [reads.attribute(above, name), *[_NULL] * (effect + 2)]
            case "STORE_ATTR":
                values, holders = self._pop(2)
                reads.store(values, holders, name)
            case "IMPORT_NAME":
                push(self._import(name, *self._pop(2)))
            case "IMPORT_FROM":
                push(reads.attribute(self._stack[-1], name))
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
            case "BUILD_LIST":
                push(reads.made(self._pop(count)))
            case "UNPACK_SEQUENCE":
                self._stack += built_ins.unpacked(reads, self._pop(1)[0], count)[::-1]
            case "GET_ITER" | "LIST_TO_TUPLE":
                pass  # these stand for what they are made from
            case "CALL_INTRINSIC_1" if step.argrepr == "INTRINSIC_LIST_TO_TUPLE":
                pass
            case "FOR_ITER":
                push(built_ins.elements(reads, self._stack[-1]))
            case "CONTAINS_OP":
                push(built_ins.membership(reads, *self._pop(2)))
            case "DICT_MERGE":
                push(either(self._pop(2)))
            case "DICT_UPDATE" | "LIST_EXTEND" | "SET_UPDATE":
                reads.use_every_entry(*self._pop(1))
            case "MAKE_FUNCTION" | "SET_FUNCTION_ATTRIBUTE":
                *others, code = self._pop(1 - effect)
                reads.use(*others)
                push(code)
            case "KW_NAMES":
                self._keywords = self._code.co_consts[count]
            case "CALL" | "CALL_KW":
                if step.opname == "CALL_KW":
                    ((self._keywords,),) = self._pop(1)
                push(self._call(*self._pop(count + 2)))
            case "CALL_FUNCTION_EX":
                push(self._spread(*self._pop(1 - effect)))
            case "COPY":
                push(self._stack[-count])
            case "SWAP":
                self._stack[-1], self._stack[-count] = self._stack[-count], self._stack[-1]
            case "POP_TOP" | "POP_ITER" | "END_FOR":
                self._pop(-effect)
            case "IS_OP":
                self._stack[-2:] = [ANY]
            case "TO_BOOL" | "UNARY_NOT":
                push(built_ins.truth(reads, *self._pop(1)))
            case operation if re.fullmatch("POP_JUMP.*NONE", operation):
                self._pop(1)
            case operation if re.fullmatch(".*JUMP.*_IF_(TRUE|FALSE)(_OR_POP)?", operation):
                built_ins.truth(reads, *self._pop(1))
            case operation if _ONE_RESULT.fullmatch(operation):
                reads.use(*self._pop(1 - effect))
                push(ANY)
            case operation if _NO_RESULT.fullmatch(operation):
                reads.use(*self._pop(-effect))
            case operation:
                if step.opcode in _NAMING:
                    reads.doubt(f"what the instruction {operation} names")
                return False
        return True

    def _locals(self, operation: str, variables: tuple[str, ...]) -> None:
        """One instruction may load or store two variables, or a cell in place of its value."""
        for verb, name in zip(re.findall("LOAD|STORE", operation), variables, strict=True):
            if verb == "LOAD":
                self._stack.append(ANY if _is_cell(self._code, name) else self._load(name))
            elif _is_cell(self._code, name):
                self._reads.use(*self._pop(1))
            else:
                self._assign(self._code, name, *self._pop(1))

    def _key(self, kind: type, parts: list[Maybe]) -> Maybe:
        """A slice or tuple, which is known if its parts are."""
        literal = (*ATOMS, slice) if kind is tuple else ATOMS
        if all(len(each) == 1 and isinstance(each[0], literal) for each in parts):
            known = [value for (value,) in parts]
            key = slice(*known) if kind is slice else tuple(known)
            return (self._reads.once(repr(key), key),)
        if kind is tuple:
            return self._reads.made(parts)
        self._reads.use(*parts)
        return ANY

    def _import(self, name: str, level: Maybe, wanted: Maybe) -> Maybe:
        package = self._function.__globals__.get("__package__")
        if (module := imported("." * level[0] + name, package)) is None:
            return ANY
        for member in wanted[0] or ():
            if not hasattr(module, member):
                imported(f"{module.__name__}.{member}")
        return self._reads.meet(module if wanted[0] else imported(name.partition(".")[0]))

    def _spread(self, first: Maybe, second: Maybe, starred: Maybe, options: Maybe = ()) -> Maybe:
        named, found = built_ins.keywords(self._reads, options), []
        for given in built_ins.spread(self._reads, starred) or [[]]:
            self._keywords = list(named)
            found.append(self._call(first, second, *given, *named.values(), more=True))
        return either(found)

    def _call(self, first: Maybe, second: Maybe, *given: Maybe, more: bool = False) -> Maybe:
        keywords, self._keywords = self._keywords, ()
        if first is _NULL or second is _NULL:
            callees = second if first is _NULL else first
        elif not given and len(first) == 1 and id(first[0]) in self._inner:
            callees, given = first, (second,)  # a comprehension and what it runs over
        else:
            self._lose(first, second, *given)
            return ANY
        split = len(given) - len(keywords)
        given, named = given[:split], dict(zip(keywords, given[split:], strict=True))
        found = [ANY]
        for callee in callees:
            if id(callee) in self._inner:
                self._bind(callee, given, named)
            elif callee is super and not given:
                implied = ("__class__", *self._code.co_varnames[:1])
                found.append(self._reads.call((super,), [*map(self._load, implied)], {}))
            else:
                if any(callee is each for each in ((eval, exec) if given else _SEE_THE_FRAME)):
                    self._lose((callee,))
                found.append(self._reads.call((callee,), given, named, more))
        return either(found)


def _loops(code: types.CodeType) -> bool:
    return parameters(code) == (".0",)


def _is_cell(code: types.CodeType, name: str) -> bool:
    return name in code.co_cellvars or name in code.co_freevars
