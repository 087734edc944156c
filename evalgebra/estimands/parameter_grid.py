"""Confidence sets from one e-value for each segment or box of a public grid.

See Corollary 3.10 of Csillag and Mesquita, *Differentially Private E-Values*.
"""

from __future__ import annotations

import itertools
import math
from typing import Generic

import numpy as np

from evalgebra.algebra.nodes import node
from evalgebra.algebra.quantity_wording import Description
from evalgebra.algebra.question_nodes import Parameter, R_co
from evalgebra.algebra.releases import Observed, Source, Statistic, statistic_as
from evalgebra.algebra.results.result import Box, ConfidenceRegion, Interval, Origin
from evalgebra.estimands.base import merged_intervals
from evalgebra.stats.arrays import Floats, floats

MAX_GRID_SIZE = 10_000


class GridStatistic(Statistic):
    """For each box of a grid, a log e-value that is valid for any parameter in that box."""

    @property
    def boxes(self) -> tuple[Box, ...]:
        raise NotImplementedError

    @property
    def description(self) -> Description:
        raise NotImplementedError


def segments_between(low: float, high: float, count: int) -> list[tuple[float, float]]:
    edges = [float(edge) for edge in np.linspace(low, high, count + 1)]
    return list(itertools.pairwise(edges))


class _OnGrid(Parameter[R_co], Generic[R_co]):
    source: Source

    @property
    def grid(self) -> GridStatistic:
        return statistic_as(self.source, GridStatistic)

    @property
    def description(self) -> Description:
        return self.grid.description

    def not_rejected(self, observed: Observed, confidence: float) -> tuple[Box, ...]:
        pairs = zip(self.grid.boxes, observed[self.source].values, strict=True)
        return tuple(box for box, log_e in pairs if log_e < -math.log1p(-confidence))

    def __repr__(self) -> str:
        return repr(self.source)


@node
class Segments(_OnGrid[Interval]):
    """A scalar parameter on a grid."""

    source: Source

    def confidence_set(self, origin: Origin, confidence: float) -> Interval:
        not_rejected = self.not_rejected(origin.observed, confidence)
        return Interval(origin, merged_intervals(box[0] for box in not_rejected), confidence)

    def log_e_curve(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        return floats(self.grid.boxes).ravel(), np.repeat(observed[self.source].values, 2)


@node
class Boxes(_OnGrid[ConfidenceRegion]):
    """A vector parameter on a grid."""

    source: Source

    def confidence_set(self, origin: Origin, confidence: float) -> ConfidenceRegion:
        return ConfidenceRegion(origin, self.not_rejected(origin.observed, confidence), confidence)
