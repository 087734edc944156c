"""The life table: one release of counts, from which every survival analysis is computed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable

from evalgebra import _checks
from evalgebra._checks import show
from evalgebra._formatting import short_number
from evalgebra._text import abridged, counted
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import column_identity
from evalgebra.algebra.quantity_wording import Description, multirow_notes, name_in_prose
from evalgebra.data.columns import Binary, Numeric
from evalgebra.data.formula_tree import Derived, is_person_level, label_of
from evalgebra.data.requested_sums import LifeTableCounts
from evalgebra.data.slice_wording import describe_slice
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import GroupingColumns
from evalgebra.estimands.grouped.tallies import ByCell

MOST_EDGES = 1_000


@node
class LifeTable(ByCell):
    """In each cell, the numbers censored and of events in each interval, and of final survivors.

    For each edge but the first, it gives the proportion with an observed event by that time.
    ``category`` is the index of that edge. For each interval, the censored come before the events.
    """

    time: Numeric
    event: Binary
    edges: tuple[float, ...]
    by: GroupingColumns = ()

    def __attrs_post_init__(self) -> None:
        if self.time.dataset != self.event.dataset:
            raise ValueError(
                f"take the time and the event from the same slice; they are of "
                f"{describe_slice(self.time.dataset)} and {describe_slice(self.event.dataset)}"
            )
        for low, high in itertools.pairwise(self.edges):
            if not low < high:
                raise ValueError(f"edges must ascend, but {show(high)} follows {show(low)}")
        if not self.edges[0] >= 0:
            raise ValueError(f"start the edges at 0 or later, not at {show(self.edges[0])}")
        super().__attrs_post_init__()

    @property
    def column(self) -> Numeric:
        return self.time

    @property
    def cell_request(self) -> LifeTableCounts:
        return LifeTableCounts(self.column, self.event, self.edges)

    @property
    def outcome_definition(self) -> Hashable:
        return column_identity(self.column), column_identity(self.event), self.edges

    def edge_at(self, time: float) -> int:
        """The index of the edge at this time. The first edge, where curves start, is refused."""
        time = _checks.finite(time, "the time")
        for position, edge in enumerate(self.edges):
            if position and math.isclose(time, edge, rel_tol=1e-12):
                return position
        listed = ", ".join(abridged(map(show, self.edges[1:])))
        raise ValueError(f"ask about one of the edges {listed}; the time {show(time)} is not one")

    @property
    def time_unit(self) -> str | None:
        """The unit of time, such as "year". It is known only if the time is named after it."""
        name = label_of(self.time.name).lower().removesuffix("s")
        return name if name in ("hour", "day", "week", "month", "year") else None

    def edge_in_words(self, edge: int) -> str:
        """An edge in prose: "5 years", or "time 5" if the unit is unknown."""
        time, time_unit = short_number(self.edges[edge]), self.time_unit
        return f"{time} {time_unit}{'' if time == '1' else 's'}" if time_unit else f"time {time}"

    @property
    def _notes_on_people_and_time(self) -> tuple[str, ...]:
        notes = multirow_notes(self.event, averaged=False)
        if self.edges[0] > 0:
            notes += (f"among those still followed, and with no event, at {self.edge_in_words(0)}",)
        return notes if self.time_unit else (f"time is given by {label_of(self.time.name)}", *notes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        who_is_counted = (
            f"Only those with both {self.time.name} and {self.event.name} are counted, and nobody "
            f"whose time is under {show(self.edges[0])}. Whoever is followed past "
            f"{show(self.edges[-1])} counts as a survivor."
        )
        return who_is_counted, *super().assumptions

    @property
    def proportion_indices(self) -> range:
        return range(1, len(self.edges))

    def numerator_positions(self, category: int) -> slice:
        return slice(1, 2 * category, 2)

    def averaged_column(self, category: int | None) -> Binary:
        """A placeholder column for having had the event by an edge. No table is asked for it."""
        assert category is not None
        indicator = Derived("<=", (self.time.name, self.edges[category]))
        if self.time.dataset.unit is not None and not is_person_level(indicator):
            indicator = Derived("any", (indicator,))
        return Binary(self.time.dataset, indicator)

    def describe(self, category: int | None) -> Description:
        event = name_in_prose(self.event)
        if category is None:
            grouped = f"times are grouped into {counted(len(self.edges) - 1, 'interval')}"
            notes = (
                *self._notes_on_people_and_time,
                f"{grouped}, and censoring is taken to be independent",
            )
            return Description("survival", self.time.dataset, notes=notes, outcome_name=event)
        outcome = f"{event} by {self.edge_in_words(category)}"
        notes = (
            *self._notes_on_people_and_time,
            "this is the risk only if nobody is censored earlier",
        )
        return Description(
            f"proportion with {outcome}", self.time.dataset, (), notes, outcome, average="risk"
        )

    def format_proportion_call(self, category: int) -> str:
        return f".risk({show(self.edges[category])})"

    def __repr__(self) -> str:
        edges = ", ".join(map(show, self.edges))
        by = cell_selection.format_by(self.by) if self.by else ""
        return f"survival({self.time!r}, {self.event!r}, edges=[{edges}]){by}"
