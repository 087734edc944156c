"""E-values and confidence limits for a comparison of two means, each with its own noisy tally.

At a pair of means (x, y), the product of an e-value against A's mean ≤ x and one against B's mean ≥
y is an e-value. The e-value of a null is the minimum over its boundary, the *frontier*. B's mean is
the *baseline*. The searches are branch and bound: they return a lower bound wherever they stop, so
their effort affects power and never validity. Their sorts are stable, so that an audit on another
machine takes the same path. See "Two arms" in ``docs/method.md``.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.inversion import NULL_MEAN_KNOTS, EvidenceCurve, bin_of
from evalgebra.stats.betting.strategies import FixedGridBets, Strategy, Wagers
from evalgebra.stats.effect_measures import Frontier, Link
from evalgebra.stats.noisy_tally import NoisyTally

_SEPARATE_WEIGHT, _PAIRED_WEIGHT = 0.2, 0.8
"""A monitor's weights. Separate mixtures (see `TwoMeanEvidence`) lose evidence in every batch."""
_HEDGE_WEIGHT = 0.005
"""The weight that each paired wager gives the separate mixtures, to rule out distant baselines."""

# These trade time for power.
_FRONTIER_ROUNDS, _SEGMENTS_PER_ROUND = 6, 24
_LIMIT_ROUNDS, _BOXES_PER_ROUND = 48, 96


class TwoMeanEvidence:
    """Evidence that A's mean is large and B's is small, for values in [0, 1].

    With half of the weight, each arm mixes its own bets *separately*, which suits arms of any
    sizes. The other half *pairs* the two arms' bets, so that only one mixture dilutes the evidence.
    A box of means is a column (low x, high x, low 1 − y, high 1 − y). ``size_ratio`` is the
    expected size of A over that of B.
    """

    def __init__(
        self,
        a: NoisyTally,
        b: NoisyTally,
        strategies: tuple[Strategy, Strategy],
        size_ratio: float = 1.0,
    ) -> None:
        # Each curve is a log e-value as a function of the null mean: x for A, and 1 − y for B.
        self._a = EvidenceCurve(a, strategies[0])
        self._b = EvidenceCurve(b.complement(), strategies[1])
        self._paired_a = EvidenceCurve(a, FixedGridBets(min(1 / size_ratio, 1.0)))
        self._paired_b = EvidenceCurve(b.complement(), FixedGridBets(min(size_ratio, 1.0)))

    def _separate_and_paired(self, boxes: Floats) -> tuple[Floats, Floats]:
        """Bound the log wealth on each box from below, for the separate and the paired bets."""
        x, one_minus_y = boxes[:2], boxes[2:]
        separate = self._a.min_log_e(*x) + self._b.min_log_e(*one_minus_y)
        paired = self._paired_a.min_log_wealth(*x) + self._paired_b.min_log_wealth(*one_minus_y)
        return separate, paired

    def _min_log_e(self, boxes: Floats) -> Floats:
        """Bound the log e-value on each box from below."""
        separate, paired = self._separate_and_paired(boxes)
        mixed = log_sum_exp(paired + self._paired_a.log_weights)
        return floats(np.logaddexp(separate, mixed) - math.log(2))

    def log_e(self, null: Frontier) -> float:
        """Bound the log e-value from below along the frontier of the null."""
        (minimum,) = self._min_on_frontier(null, lambda boxes: self._min_log_e(boxes)[:, None], 0.5)
        return float(minimum)

    def wagers(self, null: Frontier) -> Wagers:
        """Return one log e-value for each strategy, for a monitor with fixed bets to multiply.

        Each takes its own minimum over B's mean, the baseline, which may drift between batches.
        """

        def minima(boxes: Floats) -> Floats:
            separate, paired = self._separate_and_paired(boxes)
            hedge = separate[:, None] + math.log(_HEDGE_WEIGHT)
            hedged = np.logaddexp(paired + math.log1p(-_HEDGE_WEIGHT), hedge)
            return np.column_stack([separate, hedged])

        paired_weights = self._paired_a.log_weights + math.log(_PAIRED_WEIGHT)
        weights = np.append(math.log(_SEPARATE_WEIGHT), paired_weights)
        return Wagers(self._min_on_frontier(null, minima, _HEDGE_WEIGHT), weights)

    def _min_on_frontier(
        self, null: Frontier, minima: Callable[[Floats], Floats], separate_weight: float
    ) -> Floats:
        """Bound each column of ``minima`` from below along the frontier.

        Each column must give at least ``separate_weight`` to the separate mixtures.
        """

        def boxes(segments: Floats) -> Floats:
            return np.concatenate([np.clip(null.x_at(segments), 0, 1), 1 - segments[::-1]])

        ys = np.unique(
            np.clip(
                np.append(null.y_at(NULL_MEAN_KNOTS), 1 - NULL_MEAN_KNOTS), null.baselines[0], 1
            )
        )
        segments = floats([ys[:-1], ys[1:]] if len(ys) > 1 else [ys, ys])
        # Discard the segments whose minimum between the enclosing knots exceeds an attained value.
        all_boxes = boxes(segments)
        bins_a, bins_b = bin_of(*all_boxes[:2]), bin_of(*all_boxes[2:])
        coarse = self._a.bin_minima[bins_a] + self._b.bin_minima[bins_b]
        attained = minima(boxes(segments[[0, 0]][:, [np.argmin(coarse)]]))[0]
        near = coarse + math.log(separate_weight) <= max(attained.max(), coarse.min())
        segments, bounds = segments[:, near], minima(all_boxes[:, near])
        for _ in range(_FRONTIER_ROUNDS):
            per_column = max(3, _SEGMENTS_PER_ROUND // bounds.shape[1])
            worst = np.unique(np.argsort(bounds, axis=0, kind="stable")[:per_column])
            start, stop = segments[:, worst]
            edges = start + np.outer(np.arange(5) / 4, stop - start)
            finer = floats([edges[:-1].ravel(), edges[1:].ravel()])
            segments = np.concatenate([np.delete(segments, worst, axis=1), finer], axis=1)
            bounds = np.concatenate([np.delete(bounds, worst, axis=0), minima(boxes(finer))])
        return floats(np.minimum(bounds.min(axis=0), attained))

    def lower_bound(self, link: Link, threshold: float) -> float:
        """Bound the effect measure from below, over the means whose log e-value is < threshold."""
        separate = self._a.bin_minima[:, None] + self._b.bin_minima - math.log(2)
        rows, columns = np.nonzero(separate < threshold)
        queue = floats(
            [
                NULL_MEAN_KNOTS[rows],
                NULL_MEAN_KNOTS[rows + 1],
                NULL_MEAN_KNOTS[columns],
                NULL_MEAN_KNOTS[columns + 1],
            ]
        )
        best_attained = link.limits[1] / link.scale
        for _ in range(_LIMIT_ROUNDS):
            values = link.scaled_value(queue[0], queue[2])
            if len(values) == 0:
                break
            order = np.argsort(values, kind="stable")
            lowest, rest = queue[:, order[:_BOXES_PER_ROUND]], order[_BOXES_PER_ROUND:]
            # A box whose smallest value exceeds that of an unrejected pair can be discarded.
            corners = lowest[[1, 1, 3, 3]]
            at_corners = link.scaled_value(corners[0], corners[2])
            not_rejected = self._min_log_e(corners) < threshold
            best_attained = at_corners[not_rejected].min(initial=best_attained)
            quarters = _quarters(lowest)
            kept = quarters[:, self._min_log_e(quarters) < threshold]
            queue = np.concatenate([kept, queue[:, rest[values[rest] < best_attained]]], axis=1)
        return float(link.scaled_value(queue[0], queue[2]).min(initial=best_attained)) * link.scale


def _quarters(boxes: Floats) -> Floats:
    x0, x1, y0, y1 = boxes
    xs, ys = (x0, (x0 + x1) / 2, x1), (y0, (y0 + y1) / 2, y1)
    return np.concatenate(
        [[*xs[i : i + 2], *ys[j : j + 2]] for i in (0, 1) for j in (0, 1)], axis=1
    )
