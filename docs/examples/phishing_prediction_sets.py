"""Conformal prediction sets for phishing websites (section 4.3 of the paper).

The data needs a column Result of classes; every other column is a numeric feature.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import experiment
import numpy as np
import polars as pl
from experiment import NON_PRIVATE, ONE_RELEASE, Floats
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier

import evalgebra as ev

EPSILONS = (0.01, 0.1, 0.5, 1, 10)
LEVELS, CONFIDENCE = 500, 0.95
HEADLINE = ev.RDP(2, 0.1)

HELD_OUT = ev.Dataset("held_out")
SCORE = HELD_OUT.bounded("score", 1, 100)


class Split(NamedTuple):
    """The true labels' scores for calibration, and every label's score for testing."""

    calibration: Floats
    scores: Floats
    labels: NDArray[np.intp]

    @property
    def data(self) -> dict[ev.Dataset, dict[str, Floats]]:
        return {HELD_OUT: {"score": self.calibration}}

    def assess(self, predictor: ev.Predictor) -> tuple[float, float]:
        """The mean size of the test points' sets, and the share that hold the true label."""
        sets = predictor.sets(self.scores, CONFIDENCE, nonempty=True)
        return sets.sum(axis=1).mean(), sets[np.arange(len(sets)), self.labels].mean()


def fit(table: pl.DataFrame, seed: int) -> Split:
    features = table.drop("Result").to_numpy()
    _, labels = np.unique(table["Result"].to_numpy(), return_inverse=True)
    order = np.random.default_rng(seed).permutation(len(table))
    train, held_out, test = np.split(order, [int(0.54 * len(table)), int(0.9 * len(table))])
    # Gradient-boosted trees from scikit-learn stand in for the paper's XGBoost.
    model = HistGradientBoostingClassifier(random_state=seed).fit(features[train], labels[train])
    scores = ev.conformal_scores(model.predict_proba(features))
    return Split(scores[held_out, labels[held_out]], scores[test], labels[test])


def assess_routes(
    splits: Sequence[Split], cost: ev.RDP, draws: int, noise: ev.SeededNoise
) -> dict[str, Floats]:
    """Each route's set size and coverage, averaged over the splits and the draws of noise."""
    # The experiment fixes the size of the calibration set in advance, so here it is public.
    calibration = ev.conformal(SCORE, min_size=len(splits[0].calibration))
    levels = calibration.on_grid(LEVELS)
    routes = experiment.routes(
        levels.private(cost, "gaussian"),
        functools.partial(levels.private, cost, "laplace", temper=False),
        calibration.private(cost),
    )
    found = defaultdict(list)
    for split in splits:
        found[NON_PRIVATE].append(split.assess(ev.without_privacy(levels, split.data)))
        for route, private in routes.items():
            for _ in range(draws):
                predictor = ev.Evaluator(split.data, cost, noise=noise).run(private)
                found[route].append(split.assess(predictor))
    return {route: np.mean(each, axis=0) for route, each in found.items()}


def main(argv: Sequence[str] | None = None) -> None:
    options = experiment.command_line(__doc__).parse_args(argv)
    table, noise = pl.read_csv(options.data), ev.SeededNoise(0)
    repeats, draws = (1, 3) if options.quick else (20, 5)
    splits = [fit(table, seed) for seed in range(repeats)]
    costs = experiment.budgets(EPSILONS, options.quick)
    found = {cost: assess_routes(splits, cost, draws, noise) for cost in costs}

    rows = {
        experiment.name(cost): {r: f"{size:.3f} ({hit:.1%})" for r, (size, hit) in each.items()}
        for cost, each in found.items()
    }
    experiment.print_table("Mean set size (coverage)", rows)
    (size, coverage), (non_private, _) = found[HEADLINE][ONE_RELEASE], found[HEADLINE][NON_PRIVATE]
    print(
        f"\nAt {experiment.name(HEADLINE)}, one release gives {size / non_private:.4f} times the "
        f"non-private size, with coverage {coverage:.2%}."
    )

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    orders = sorted({cost.order for cost in costs})
    axes = experiment.panels(figure, [f"order {order:g}" for order in orders], len(orders))
    for ax, order in zip(axes, orders, strict=True):
        row = [cost for cost in costs if cost.order == order]
        curves = {
            route: np.array([found[cost].get(route, [np.nan])[0] for cost in row])
            for route in found[row[-1]]
        }
        experiment.draw(ax, [cost.epsilon for cost in row], curves, marker=".")
        ax.set(xscale="log", ylim=(0.98, None))
    experiment.save(figure, options.output, "ε", "mean size of the 95% set")


if __name__ == "__main__":
    main()
