"""Evidence and bounds for a comparison of two means, each known through its own noisy tally.

At a pair of means (x, y), the product of an e-value for A's mean ≤ x and one for B's mean ≥ y is an
e-value. A null takes the least over the pairs on its frontier, whatever the measure. The searches
here are branch and bound: they return a lower bound wherever they stop, so their effort affects
power and never validity. Their sorts are stable, so that an audit elsewhere takes the same path.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.convex_minimum import minimum_along
from evalgebra.stats.betting.inversion import KNOTS, EvidenceCurve, bin_of
from evalgebra.stats.betting.payoffs import NoisyTally
from evalgebra.stats.betting.strategies import FixedGridBets, Strategy, Wagers
from evalgebra.stats.effect_measures import Frontier, Link

_GUARD = 0.005
_BOXES_PER_ROUND = 96


class TwoMeanEvidence:
    """Evidence that A's mean is large and B's is small, for values in [0, 1].

    Half of the capital lets each arm mix its own bets, which suits arms of any sizes. The rest
    pairs the bets, and so pays for the mixing once. ``ratio`` is A's expected size over B's.
    """

    def __init__(
        self,
        a: NoisyTally,
        b: NoisyTally,
        strategies: tuple[Strategy, Strategy],
        ratio: float = 1.0,
    ) -> None:
        # B is mirrored, so its curves take 1 − y.
        self._a, self._b = (
            EvidenceCurve(a, strategies[0]),
            EvidenceCurve(b.mirrored(), strategies[1]),
        )
        self._paired_a = EvidenceCurve(a, FixedGridBets(min(1 / ratio, 1.0)))
        self._paired_b = EvidenceCurve(b.mirrored(), FixedGridBets(min(ratio, 1.0)))

    def _parts(self, boxes: Floats) -> tuple[Floats, Floats]:
        """Lower bounds on boxes (x from, x to, 1 − y from, 1 − y to): separate, and by pair."""
        x, mirrored_y = boxes[:2], boxes[2:]
        separate = self._a.floor(*x) + self._b.floor(*mirrored_y)
        return separate, self._paired_a.least(*x) + self._paired_b.least(*mirrored_y)

    def _floor(self, boxes: Floats) -> Floats:
        separate, paired = self._parts(boxes)
        mixed = log_sum_exp(paired + self._paired_a.log_weights)
        return floats(np.logaddexp(separate, mixed) - math.log(2))

    def log_e(self, null: Frontier) -> float:
        return float(self._least_on(null, lambda boxes: self._floor(boxes)[:, None], 0.5)[0])

    def wagers(self, null: Frontier) -> Wagers:
        """One log e-value for each strategy, for a monitor with fixed bets to multiply.

        Each takes its own least over the baseline, since that may drift from batch to batch. A
        small guard on the separate mixtures rules out the baselines that are far from the data.
        """

        def floors(boxes: Floats) -> Floats:
            separate, paired = self._parts(boxes)
            guard = separate[:, None] + math.log(_GUARD)
            return np.column_stack([separate, np.logaddexp(paired + math.log1p(-_GUARD), guard)])

        weights = np.append(math.log(0.2), self._paired_a.log_weights + math.log(0.8))
        return Wagers(self._least_on(null, floors, _GUARD), weights)

    def _least_on(self, null: Frontier, floors: Callable[[Floats], Floats], share: float) -> Floats:
        """For each column of ``floors``, a lower bound over all baselines y, at the largest x.

        Each column must hold at least this ``share`` of the separate mixtures.
        """

        def boxes(spans: Floats) -> Floats:
            return np.concatenate([np.clip(null.x_at(spans), 0, 1), 1 - spans[::-1]])

        cuts = np.unique(np.clip(np.append(null.y_at(KNOTS), 1 - KNOTS), null.baselines[0], 1))
        spans = floats([cuts[:-1], cuts[1:]] if len(cuts) > 1 else [cuts, cuts])
        # Most baselines are ruled out by their cells' floors and one value that is attained.
        whole = boxes(spans)
        rough = self._a.bin_minima[bin_of(*whole[:2])] + self._b.bin_minima[bin_of(*whole[2:])]
        attained = floors(boxes(spans[[0, 0]][:, [np.argmin(rough)]]))[0]
        near = rough + math.log(share) <= max(attained.max(), rough.min())
        spans, bounds = spans[:, near], floors(whole[:, near])
        for _ in range(6):
            each = max(3, 24 // bounds.shape[1])
            worst = np.unique(np.argsort(bounds, axis=0, kind="stable")[:each])
            edges = spans[0, worst] + np.outer(np.arange(5) / 4, spans[1, worst] - spans[0, worst])
            finer = floats([edges[:-1].ravel(), edges[1:].ravel()])
            spans = np.concatenate([np.delete(spans, worst, axis=1), finer], axis=1)
            bounds = np.concatenate([np.delete(bounds, worst, axis=0), floors(boxes(finer))])
        return floats(np.minimum(bounds.min(axis=0), attained))

    def lower_bound(self, link: Link, threshold: float) -> float:
        """The least value among the pairs whose log e-value may be under ``threshold``."""
        separate = self._a.bin_minima[:, None] + self._b.bin_minima - math.log(2)
        rows, columns = np.nonzero(separate < threshold)
        queue = floats([KNOTS[rows], KNOTS[rows + 1], KNOTS[columns], KNOTS[columns + 1]])
        beyond = link.limits[1] / link.unit
        for _ in range(48):
            values = link.rising(queue[0], queue[2])
            if len(values) == 0:
                break
            order = np.argsort(values, kind="stable")
            front, rest = queue[:, order[:_BOXES_PER_ROUND]], order[_BOXES_PER_ROUND:]
            # No box that starts past a pair which survives can hold the answer.
            corners = front[[1, 1, 3, 3]]
            surviving = link.rising(corners[0], corners[2])[self._floor(corners) < threshold]
            beyond = surviving.min(initial=beyond)
            quarters = _quarters(front)
            kept = quarters[:, self._floor(quarters) < threshold]
            queue = np.concatenate([kept, queue[:, rest[values[rest] < beyond]]], axis=1)
        return float(link.rising(queue[0], queue[2]).min(initial=beyond)) * link.unit


def _quarters(boxes: Floats) -> Floats:
    x0, x1, y0, y1 = boxes
    xs, ys = (x0, (x0 + x1) / 2, x1), (y0, (y0 + y1) / 2, y1)
    return np.concatenate(
        [[*xs[i : i + 2], *ys[j : j + 2]] for i in (0, 1) for j in (0, 1)], axis=1
    )


def with_fixed_bets(a: NoisyTally, b: NoisyTally, null: Frontier, bets: Floats) -> float:
    """The log e-value from exact tallies. One unit moves it by `largest_payoff` at most.

    The payoffs at a public broken line's corners are joined as in `inversion`, so
    a unit moves every wager by no more than that at every point of the line. So too for mixtures of
    them, and for the least along the whole line, which does not depend on where the search looked.
    The search errs by under 2⁻⁴⁵ of the largest wager, or 2⁻¹⁴ of a payoff at the row limit. The
    power just below 1 makes room for that on two tables, and leaves an e-value (Jensen).
    """
    x, y = null.outline(null.cuts(KNOTS))
    arms = a.log_wealth(a.form.table(x, bets)), b.mirrored().log_wealth(b.form.table(1 - y, bets))
    weight = -math.log(len(bets))

    def mixed(wealth: Floats) -> Floats:
        of_a, of_b = np.split(wealth, 2, axis=-1)
        separate = log_sum_exp(of_a + weight) + log_sum_exp(of_b + weight)
        return floats(np.logaddexp(separate, log_sum_exp(of_a + of_b + weight)) - math.log(2))

    (least,) = minimum_along(np.hstack(arms)[:, None], mixed, rounds=27)
    return float(least) * (1 - 2.0**-12)


def largest_payoff(largest_bet: float, rounding: float) -> float:
    """A bound on |c| for either kind of payoff, at any mean: the loss at y = 0 when θ = 1."""
    return -math.log1p(-largest_bet * (1 + rounding))
