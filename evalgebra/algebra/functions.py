"""A caller's function as a value, which the ledger knows by a name and a fingerprint."""

from __future__ import annotations

import inspect
from collections.abc import Callable

import attrs

from evalgebra import _checks
from evalgebra.algebra.codec import UNSTORED, register
from evalgebra.algebra.fingerprints import fingerprint
from evalgebra.errors import InvalidComposition


def _absent(*arguments: object) -> object:
    raise RuntimeError("the ledger does not hold a caller's function")


@attrs.frozen(repr=False)
class Function:
    """A changed function has another fingerprint, and so is a new release and not a replay."""

    name: str
    fingerprint: str
    call: Callable[..., object] = attrs.field(default=_absent, eq=False, metadata=UNSTORED)
    bindings: str = attrs.field(default="", eq=False, metadata=UNSTORED)
    """The fingerprint without state, to notice a variable that is assigned again before a run."""

    @classmethod
    def of(cls, fn: Callable[..., object], name: str, arguments: int) -> Function:
        if not callable(fn):
            raise TypeError(f"fn must be a function, not {type(fn).__name__}")
        try:
            inspect.signature(fn).bind(*[None] * arguments)
        except TypeError as error:
            raise TypeError(f"fn will be called with {arguments} argument(s): {error}") from None
        except ValueError:
            pass  # some built-in functions have no signature
        return cls(_checks.text(name, "name"), fingerprint(fn), fn, fingerprint(fn, state=False))

    def check_unchanged(self) -> None:
        if fingerprint(self.call, state=False) != self.bindings:
            raise InvalidComposition(
                f"a variable that the function {self.name!r} reads has changed since the leaf was "
                "built; build the leaf again, and in a loop bind the variable as a default argument"
            )

    def __repr__(self) -> str:
        return f"<{self.name}>"


register(Function)
