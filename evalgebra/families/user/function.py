"""A caller's function, wrapped so that it can be compared and stored in an expression."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import attrs

from evalgebra import _checks
from evalgebra.algebra.codec import UNSTORED, register
from evalgebra.errors import InvalidComposition
from evalgebra.families.user.function_hash import Snapshot


def _absent(*arguments: object) -> object:
    raise RuntimeError("the ledger does not hold a caller's function")


@attrs.frozen(slots=False, eq=False)
class _LazySnapshot:
    """The code and values of a function when its leaf was built, or first used after unpickling."""

    fn: object

    @functools.cached_property
    def snapshot(self) -> Snapshot | str:
        """The function's snapshot, or the reason why it cannot be hashed."""
        try:
            return Snapshot(self.fn)
        except Exception as error:  # hashing runs the pickling code of whatever the function holds
            is_safe = str(error).startswith(("cannot pickle", "it holds more than"))
            return str(error) if is_safe else type(error).__name__  # other text may quote data


@attrs.frozen(repr=False)
class Function:
    """A caller's function (``call``), with its name and fingerprint.

    The fingerprint is the caller's ``version``, or else a hash of the function's contents. An
    evaluator replaces that hash with one under a secret key before anything is recorded.
    """

    name: str
    fingerprint: str
    call: Callable[..., object] = attrs.field(default=_absent, eq=False, metadata=UNSTORED)
    contents: _LazySnapshot | None = attrs.field(default=None, eq=False, metadata=UNSTORED)
    """None if the caller gave a version, or if this was read from a ledger."""

    @classmethod
    def of(
        cls, fn: Callable[..., object], name: str, arguments: int, version: str | int | None
    ) -> Function:
        if not callable(fn):
            raise TypeError(f"fn must be a function, not {type(fn).__name__}")
        try:
            inspect.signature(fn).bind(*[None] * arguments)
        except TypeError as error:
            raise TypeError(f"fn will be called with {arguments} argument(s): {error}") from None
        except ValueError:
            pass  # some built-in functions have no signature
        name = _checks.text(name, "name")
        if version is not None:
            text = str(version) if type(version) is int else version
            return cls(name, _checks.text(text, "version"), fn)
        contents = _LazySnapshot(fn)
        if isinstance(contents.snapshot, str):  # it cannot be hashed, which an evaluator reports
            return cls(name, f"object {id(fn)}", fn, contents)
        return cls(name, contents.snapshot.hash, fn, contents)

    def has_changed(self) -> bool:
        """True if a value that the function holds has changed since the leaf was built.

        The function itself may change a value, such as a cache. If other code has reassigned one of
        its variables, this raises, since the leaf would no longer compute what was intended.
        """
        if self.contents is None or isinstance(original := self.contents.snapshot, str):
            return False
        if isinstance(current := _LazySnapshot(self.call).snapshot, str):
            return True
        if current.hash == original.hash:
            return False
        for (owner, name), old in original.variables.items():
            new = current.variables.get((owner, name), old)
            if new is not old and name not in original.assigned and _differ(old, new):
                raise InvalidComposition(
                    f"the variable {name!r}, which the function {self.name!r} reads, has changed "
                    "since the leaf was built; build the leaf again, and in a loop bind the "
                    "variable as a default argument"
                )
        return True

    def __getstate__(self) -> dict[str, Any]:
        state = attrs.asdict(self, recurse=False)
        return state | {"contents": None, "has_version": self.contents is None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = None if state.get("has_version") else _LazySnapshot(state["call"])
        for field in attrs.fields(Function):
            object.__setattr__(self, field.name, (state | {"contents": contents})[field.name])

    def __repr__(self) -> str:
        return f"<{self.name}>"


def _differ(old: object, new: object) -> bool:
    first, second = _LazySnapshot(old).snapshot, _LazySnapshot(new).snapshot
    return isinstance(first, str) or isinstance(second, str) or first.hash != second.hash


register(Function)
