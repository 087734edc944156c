"""The results of running an expression.

Each prints a headline, and on the next line its cautions, notes on the data, and its cost.
"""

from __future__ import annotations

import datetime as dt
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import attrs

from evalgebra import _checks
from evalgebra._formatting import format_from_log, format_interval, percent
from evalgebra._html import Html, collapsible, concatenated, tag, verbatim
from evalgebra._text import abridged, capitalised, escape_controls
from evalgebra.algebra.codec import Json
from evalgebra.algebra.releases import Observed
from evalgebra.algebra.validity import Validity
from evalgebra.privacy.loss import Loss, Unbounded

if TYPE_CHECKING:
    from evalgebra.algebra.question_nodes import Question

Box: TypeAlias = tuple[tuple[float, float], ...]


@attrs.frozen(eq=False)
class Origin:
    """What a result was computed from: its question, and the values of that question's statistics.

    In a private result these values are the noisy ones.
    """

    question: Question[Any]
    observed: Observed
    replayed: bool = False
    simulated: bool = False
    days: tuple[dt.date, ...] = ()
    """When each release was drawn."""


@attrs.frozen(repr=False)
class Result:
    _origin: Origin = attrs.field(eq=False, alias="_origin")

    @property
    def replayed(self) -> bool:
        """True if every release came from the ledger, so that nothing was drawn or charged."""
        return self._origin.replayed

    @property
    def drawn(self) -> dt.date | None:
        """The day, in UTC, on which its last release was drawn. None if it came from no ledger."""
        return max(self._origin.days, default=None)

    @property
    def simulated(self) -> bool:
        """True if the noise was seeded, and so gave no privacy."""
        return self._origin.simulated

    @property
    def cost(self) -> Loss:
        """The largest privacy loss to any one person from its releases, even if replayed."""
        return self._origin.question.loss

    @property
    def validity(self) -> Validity:
        """The null, the assumptions and the sensitivities on which the result rests."""
        return self._origin.question.validity

    @property
    def _subject(self) -> str:
        return self._origin.question.caption.in_full

    @property
    def title(self) -> str:
        """What was estimated or tested, such as "Risk ratio of ill, new vs old"."""
        return capitalised(self._origin.question.caption.text)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that belong with the `title`: any caution, then notes on the data."""
        clauses = "; ".join(self._data_notes)
        return tuple(filter(None, [*self._cautions, clauses and f"{capitalised(clauses)}."]))

    @property
    def _cautions(self) -> tuple[str, ...]:
        return ()

    @property
    def _data_notes(self) -> tuple[str, ...]:
        """Clauses that say whose data was used, and how. `notes` capitalises the first."""
        return self._origin.question.caption.notes

    def _answer_text(self) -> str:
        """The answer in a few words. An approximate answer must say "approximate"."""
        raise NotImplementedError

    def _headline(self) -> str:
        """The first line. Show it only together with the `notes`."""
        return f"{self.title}: {self._answer_text()}"

    def _in_full(self) -> str:
        """The headline and its notes, as one paragraph."""
        return " ".join([f"{self._headline()}.", *self.notes])

    def _numbers(self) -> dict[str, Json]:
        """The values that the ledger records and the command line prints."""
        raise NotImplementedError

    @property
    def _privacy(self) -> tuple[str, ...]:
        """Sentences on the cost, and on where the noise came from."""
        if isinstance(self.cost, Unbounded):
            return ("NOT PRIVATE.",)
        sentences = [f"Cost: {self.cost}."]
        if self.replayed:
            sentences.append("Replayed from the ledger, with no new charge.")
            if self._origin.days:
                sentences.append(_when_drawn(self._origin.days))
        if self.simulated:
            sentences.append("Simulated with seeded noise: NOT PRIVATE.")
        return tuple(sentences)

    @property
    def _small_print(self) -> str:
        return escape_controls(" ".join([*self.notes, *self._privacy]))

    def __repr__(self) -> str:
        return f"{escape_controls(self._headline())}\n{self._small_print}"

    def _html(self) -> Html:
        headline = tag("div", tag("strong", verbatim(escape_controls(self._headline()))))
        return concatenated(
            headline, tag("div", verbatim(self._small_print), style="font-size:90%")
        )

    def _repr_html_(self) -> str:
        return notebook_html(self._html(), self.validity)


def _when_drawn(days: Sequence[dt.date]) -> str:
    first, last = min(days), max(days)
    return f"Drawn on {first}." if first == last else f"Drawn from {first} to {last}."


class NotABoolean(Result):
    """A result that refuses to act as True or False, since it could be mistaken for a decision."""

    __slots__ = ()

    @property
    def title(self) -> str:
        return f"Test of the null that {self._origin.question.caption.text}"

    def __bool__(self) -> NoReturn:
        raise TypeError("a result is neither true nor false; use .rejects(level) or .p")


def notebook_html(shown: Html, validity: Validity | None = None) -> str:
    """The HTML for a notebook, with any validity statement collapsed below the content."""
    details = None
    if validity is not None:
        statement = tag("pre", verbatim(repr(validity)), style="white-space:pre-wrap")
        details = collapsible("Validity", statement)
    # The classes stop Jupyter from reading a dollar sign in a name as mathematics.
    return tag("div", shown, details, kind="tex2jax_ignore mathjax_ignore").source


@attrs.frozen(repr=False)
class Evidence(NotABoolean):
    """The result of running an e-value. Larger values are stronger evidence against the null.

    Under the null its mean is at most 1, so it reaches 20 with probability at most 0.05.

    Attributes
    ----------
    log_e : float
        The natural logarithm of the e-value.
    """

    log_e: float

    @property
    def e(self) -> float:
        """The e-value, or infinity where it is too large for a float."""
        return math.exp(self.log_e) if self.log_e < math.log(sys.float_info.max) else math.inf

    def rejects(self, level: float = 0.05) -> bool:
        """Whether the e-value rejects its null.

        Parameters
        ----------
        level : float, default 0.05
            The largest acceptable probability of rejecting a true null.

        Returns
        -------
        bool
            True if ``e >= 1 / level``.
        """
        return self.log_e >= -math.log(_checks.probability(level, "level"))

    def _answer_text(self) -> str:
        verdict = "rejects" if self.rejects() else "does not reject"
        return f"e-value {format_from_log(self.log_e)}, which {verdict} it at level 0.05"

    def _numbers(self) -> dict[str, Json]:
        return {"log_e": self.log_e}


@attrs.frozen(repr=False)
class PValue(NotABoolean):
    """A p-value, from `to_p` or `approximate`.

    One from `to_p` stays valid if the level is chosen after seeing it, unless it is sharp. A sharp
    or approximate one is for a single planned analysis.

    Attributes
    ----------
    log_p : float
        The natural logarithm of the p-value.
    """

    log_p: float

    @property
    def exact(self) -> bool:
        """False if it comes from `approximate`, and so holds only in large samples."""
        return True

    @property
    def p(self) -> float:
        """The p-value. It is never 0: one that would underflow is the smallest positive float."""
        return max(math.exp(self.log_p), math.ulp(0.0))

    def _answer_text(self) -> str:
        return f"p = {format_from_log(self.log_p)}"

    def _numbers(self) -> dict[str, Json]:
        return {"p": self.p, "log_p": self.log_p}


@attrs.frozen(repr=False)
class Interval(Result):
    """A confidence set for one number, from `invert_to_ci`.

    ``x in result`` says whether the set contains ``x``.

    Attributes
    ----------
    pieces : tuple of (float, float)
        The closed intervals that make up the set, in order. There is usually one.
    confidence : float
        The confidence level, such as 0.95.
    """

    pieces: tuple[tuple[float, float], ...]
    confidence: float

    @property
    def empty(self) -> bool:
        """True if every value was rejected."""
        return not self.pieces

    @property
    def low(self) -> float:
        """The smallest value in the set, or NaN if it is empty."""
        return self.pieces[0][0] if self.pieces else math.nan

    @property
    def high(self) -> float:
        """The largest value in the set, or NaN if it is empty."""
        return self.pieces[-1][1] if self.pieces else math.nan

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.pieces)

    def _answer_text(self) -> str:
        if self.empty:
            return f"the {percent(self.confidence)} CI is empty"
        pieces = " or ".join(abridged((format_interval(*piece) for piece in self.pieces), 5))
        return f"{percent(self.confidence)} CI {pieces}"

    def _numbers(self) -> dict[str, Json]:
        return {
            "low": self.low,
            "high": self.high,
            "pieces": self.pieces,
            "confidence": self.confidence,
        }


@attrs.frozen(repr=False)
class ConfidenceRegion(Result):
    """A confidence set for a vector, from `invert_to_ci` of a `CustomFamily` on a grid.

    ``point in result`` says whether the set contains a point.

    Attributes
    ----------
    cells : tuple
        The closed boxes that were not rejected. Each has a (low, high) pair for each dimension.
    confidence : float
        The confidence level, such as 0.95.
    """

    cells: tuple[Box, ...]
    confidence: float

    @property
    def empty(self) -> bool:
        """True if every value was rejected."""
        return not self.cells

    def __contains__(self, point: Sequence[float]) -> bool:
        return any(
            all(low <= value <= high for (low, high), value in zip(box, point, strict=True))
            for box in self.cells
        )

    def _answer_text(self) -> str:
        sides = (
            format_interval(min(side)[0], max(side)[1]) for side in zip(*self.cells, strict=True)
        )
        extent = "is empty" if self.empty else f"is {len(self.cells)} cells of {' by '.join(sides)}"
        return f"the {percent(self.confidence)} confidence region {extent}"

    def _numbers(self) -> dict[str, Json]:
        return {"cells": self.cells, "confidence": self.confidence}


@attrs.frozen(repr=False)
class Discoveries(Result):
    """The nulls that `e_bh` rejected.

    Attributes
    ----------
    indices : tuple of int
        Their positions among the e-values that were given, counting from 0.
    level : float
        The bound on the false discovery rate.
    """

    indices: tuple[int, ...]
    level: float

    @property
    def names(self) -> tuple[str, ...]:
        """The rejected nulls, by the names that they were given, or else in words."""
        question: Any = self._origin.question
        return tuple(map(question.name, self.indices))

    @property
    def title(self) -> str:
        return f"Rejected at a false discovery rate of {self.level:g}, of {self._subject}"

    def _answer_text(self) -> str:
        return "; ".join(abridged(self.names)) or "none"

    def _numbers(self) -> dict[str, Json]:
        return {"indices": self.indices, "level": self.level}


def strict_json(value: object) -> Json:
    """Convert a value to strict JSON, with NaN as null and the infinities as text."""
    if isinstance(value, tuple | list):
        return [strict_json(item) for item in value]
    if isinstance(value, dict):
        return {name: strict_json(item) for name, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def numbers(result: Result) -> dict[str, Json]:
    """A result's values as the ledger records them."""
    return {name: strict_json(value) for name, value in result._numbers().items()}
