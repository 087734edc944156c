"""A caller's function as a value, which the ledger knows by a name and a fingerprint."""

from __future__ import annotations

import inspect
from collections.abc import Callable

import attrs

from evalgebra import _checks
from evalgebra.algebra.codec import UNSTORED, register
from evalgebra.algebra.fingerprints.digest import fingerprint
from evalgebra.algebra.fingerprints.reads import Reads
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
        name, reads = _checks.text(name, "name"), Reads(fn, arguments)
        for doubt in reads.doubts():
            raise ValueError(
                f"the ledger publishes a hash of what the function {name!r} reads, and evalgebra "
                f"cannot tell how much it reads of {doubt}; take out the values that it needs "
                "beforehand, and give it only those, as in lambda values, cut=settings.cut: ..."
            )
        return cls(name, fingerprint(fn, reads), fn, fingerprint(fn, reads, state=False))

    def formerly(self, arguments: int) -> Function:
        """As the first version named it, which may tell of private data that it holds."""
        try:
            former = fingerprint(self.call, Reads(self.call, arguments), unread=True)
        except ValueError:
            return self  # it holds too much to have had a name
        return attrs.evolve(self, fingerprint=former)

    def check_unchanged(self, arguments: int) -> None:
        reads = Reads(self.call, arguments)
        # An early pickle has the bindings of all that the function holds.
        if self.bindings not in (
            fingerprint(self.call, reads, state=False, unread=unread) for unread in (False, True)
        ):
            raise InvalidComposition(
                f"a variable that the function {self.name!r} reads has changed since the leaf was "
                "built; build the leaf again, and in a loop bind the variable as a default argument"
            )

    def __repr__(self) -> str:
        return f"<{self.name}>"


register(Function)
