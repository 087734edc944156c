"""What the regression models share: the design, which levels to fit, and Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.delta_method import MIN_SIGNAL_TO_NOISE, Caution
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample

LOG_SCALE_INFLATION = 1.3
"""Noise adds to a count of events, so the count's log can fall much further than it can rise. On a
log or logit scale, the relative noise of the information is raised by this factor to cover that."""
_RANK_TOLERANCE = 1e-10
_MIN_EVENTS_IN_NOISE_SDS = 0.5
"""A level that is fitted has at least this many standard deviations of its noise in events."""


class FitFailed(Exception):
    """No coefficient of a model can be estimated."""

    def __init__(self, caution: Caution) -> None:
        self.caution = caution


@attrs.frozen(eq=False)
class Design:
    """A design matrix: an axis for each column of the data's grid, and one for the coefficients."""

    matrix: Floats
    categorical_axes_by_term: Iterable[Collection[int]]

    @property
    def axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.matrix.shape[:-1]) if length > 1]

    def usable_points(
        self, sample: PseudoSample, people: Floats, events: Iterable[Floats]
    ) -> tuple[NDArray[np.bool_], Caution]:
        """The points to fit, and the reason to give if they do not identify a coefficient.

        A level of a term is left out if its people, or its events of some kind, do not stand out
        from the noise. Its own coefficient would be infinite or meaningless, and leaving it out
        lets the others be estimated.

        To keep many levels just because their noise was positive would bias the fit. So a level is
        judged mainly by the events that it would have at the overall rate. Its own events suffice
        only above a threshold that rises with the number of levels.
        """
        kept, reason = np.ones(self.matrix.shape[:-1], dtype=bool), None
        for counted in people, *events:
            rate = sample.total(counted) / max(sample.total(people), 1e-9)
            for axes in [(), *self.categorical_axes_by_term]:
                noise = sample.noise_sds(counted, axes)
                found, expected = (sample.totals(counted, axes), rate * sample.totals(people, axes))
                threshold = MIN_SIGNAL_TO_NOISE + math.log(max(found.size / 2, 1))
                enough = np.where(
                    expected > MIN_SIGNAL_TO_NOISE * noise,
                    found > _MIN_EVENTS_IN_NOISE_SDS * noise,
                    found > threshold * noise,
                )
                if (kept & ~enough).any():
                    caution = Caution.FEW_PEOPLE if counted is people else Caution.FEW_EVENTS
                    kept, reason = kept & enough, reason or caution
        if not kept.any():
            raise FitFailed(reason or Caution.FEW_PEOPLE)
        return kept, reason or Caution.SINGULAR


@attrs.frozen(eq=False)
class Basis:
    """Orthonormal coordinates for the linear predictors that some rows of a design can give.

    Fitting in them keeps Newton's method well conditioned whatever the columns' units, and drops
    the coefficients that those rows cannot identify.
    """

    to_coefficients: Floats
    _scales: Floats
    _row_space: Floats

    @classmethod
    def of(cls, rows: Floats) -> Basis:
        norms = np.linalg.norm(rows, axis=0)
        scales = np.where(norms > 0, norms, 1)
        _, singular, right = np.linalg.svd(rows / scales, full_matrices=False)
        rank = int(np.sum(singular > _RANK_TOLERANCE))
        return cls(floats(right[:rank].T / singular[:rank] / scales[:, None]), scales, right[:rank])

    def identifies(self, contrasts: Floats) -> NDArray[np.bool_]:
        """Whether each combination of the coefficients, along the last axis, is estimable."""
        scaled = contrasts / self._scales
        outside = scaled - scaled @ self._row_space.T @ self._row_space
        return np.asarray(
            np.linalg.norm(outside, axis=-1) <= 1e-6 * np.linalg.norm(scaled, axis=-1)
        )


def newton(
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    rows: Floats,
    start: Floats,
    largest_step: float,
) -> tuple[Floats, Floats]:
    """The root of a score, and the inverse of the information there.

    ``derivatives`` gives the score and the information. No step moves the linear predictor of any
    of the ``rows`` by more than ``largest_step``.
    """
    coordinates = start
    for iteration in range(60):
        score, information = derivatives(coordinates)
        if not np.isfinite(information).all():
            break
        values, vectors = np.linalg.eigh(information)
        if not values[0] > _RANK_TOLERANCE * values[-1] > 0:
            # On the way to an infinite estimate, the information tends to 0 in that direction.
            raise FitFailed(Caution.SEPARATION if iteration > 2 else Caution.SINGULAR)
        inverse = (vectors / values) @ vectors.T
        step = inverse @ score
        change = float(np.abs(rows @ step).max())
        coordinates = coordinates + step / max(1, change / largest_step)
        if change < 1e-8 or np.isinf(largest_step):
            return coordinates, floats(inverse)
    raise FitFailed(Caution.SEPARATION)
