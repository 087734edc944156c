"""The statement of what an expression tests, and of what its guarantees rely on."""

from __future__ import annotations

from typing import Self

import attrs

from evalgebra._text import abridged, escape_controls
from evalgebra.data.dataset import Dataset
from evalgebra.data.slice_wording import describe_slice


@attrs.frozen
class Sensitivity:
    """How far one person can move a statistic, and whether that is proved or only declared."""

    statistic: str
    value: float
    proved: bool
    _slices: tuple[Dataset, ...] = attrs.field(default=(), eq=False, repr=False)

    def __str__(self) -> str:
        text = self.statistic
        # Strip the slices' reprs from the name, longest first, as one can be a prefix of another.
        for prefix in sorted(map(repr, self._slices[:20]), key=len, reverse=True):
            text = text.replace(f"{prefix}.", "")
        if self._slices:
            text += f" in {'; '.join(abridged(map(describe_slice, self._slices), 3))}"
        return f"{self.value:.4g} ({'proved' if self.proved else 'declared'}) for {text}"


class Declaration(str):
    """An assumption that the analyst vouches for, and that the library cannot check.

    Every assumption is a string. This subclass lets a report pick out the declared ones.

    >>> Declaration("the batches hold different people.")
    'Declared: the batches hold different people.'
    """

    statement: str

    def __new__(cls, statement: str) -> Self:
        declaration = super().__new__(cls, f"Declared: {statement}")
        declaration.statement = statement
        return declaration

    def __getnewargs__(self) -> tuple[str]:
        return (self.statement,)


@attrs.frozen(repr=False)
class Validity:
    """What an expression tests, and everything that its guarantees rely on.

    Attributes
    ----------
    null : str
        The null hypothesis, in words.
    assumptions : tuple of str
        Each assumption, as a sentence. Those that rest on the analyst's word start with
        ``Declared:``.
    sensitivities : tuple
        One entry for each statistic. Its ``statistic`` names it, its ``value`` is the most that one
        person can move it, and ``proved`` is False if the analyst only declared that.
    """

    null: str
    assumptions: tuple[str, ...]
    sensitivities: tuple[Sensitivity, ...]

    def __repr__(self) -> str:
        lines = [
            f"Null: {self.null}",
            "Assumptions:",
            *abridged(f"  - {assumption}" for assumption in self.assumptions),
            "Sensitivities:",
            *abridged(f"  - {sensitivity}" for sensitivity in self.sensitivities),
        ]
        return "\n".join(map(escape_controls, lines))
