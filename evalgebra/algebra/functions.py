"""A caller's function as a value, which the ledger knows by a name and a fingerprint."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from typing import Any

import attrs

from evalgebra import _checks
from evalgebra.algebra.codec import UNSTORED, register
from evalgebra.algebra.fingerprints.digest import fingerprint
from evalgebra.algebra.fingerprints.doubts import doubts
from evalgebra.algebra.fingerprints.former import former_bindings, former_name
from evalgebra.algebra.fingerprints.reads import Reads
from evalgebra.errors import InvalidComposition

_EARLY = "early"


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
    doubt: str = attrs.field(default="", eq=False, metadata=UNSTORED)
    """Why no ledger may learn the fingerprint, which then covers all that the function holds."""
    former: str = attrs.field(default="", eq=False, metadata=UNSTORED)
    """The first version's fingerprint, from before any call. It stays in this process."""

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
        name, former = _checks.text(name, "name"), former_name(fn)
        reads = Reads(fn, arguments)
        if (doubt := next(doubts(reads), None)) is None:
            bindings = fingerprint(fn, reads, state=False)
            return cls(name, fingerprint(fn, reads), fn, bindings, former=former)
        if not former:
            raise _refusal(name, doubt)
        return cls(name, former, fn, former_bindings(fn), doubt)

    def beside(self, recorded: Collection[Function], arguments: int) -> Function:
        """The function as it goes into a ledger that has these already."""
        if self in recorded:
            return self
        if self.doubt == _EARLY:
            today = Function.of(self.call, self.name, arguments)
            if today.fingerprint == today.former:
                return self  # it reads all that it holds
            return attrs.evolve(today.beside(recorded, arguments), bindings=self.bindings)
        if self.doubt:
            raise _refusal(self.name, self.doubt)
        if any(each.name == self.name for each in recorded):
            former = attrs.evolve(self, fingerprint=self.former or former_name(self.call))
            if former in recorded:
                return former
        return self

    def check_unchanged(self, arguments: int) -> None:
        if self.bindings != former_bindings(self.call) and self.bindings != fingerprint(
            self.call, Reads(self.call, arguments), state=False
        ):
            raise InvalidComposition(
                f"a variable that the function {self.name!r} reads has changed since the leaf was "
                "built; build the leaf again, and in a loop bind the variable as a default argument"
            )

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False) | {"former": ""}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first version's pickles have its fingerprint, and no word on whether it is safe.
        for field, value in ({"doubt": _EARLY, "former": ""} | state).items():
            object.__setattr__(self, field, value)

    def __repr__(self) -> str:
        return f"<{self.name}>"


def _refusal(name: str, doubt: str) -> ValueError:
    return ValueError(
        f"the ledger publishes a hash of what the function {name!r} reads, and evalgebra cannot "
        f"tell how much it reads of {doubt}; take out the values that it needs beforehand, and "
        "give it only those, as in lambda values, cut=settings.cut: ..."
    )


register(Function)
