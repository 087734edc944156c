"""Confidence intervals for the prevalence of diabetes (section 4.1 of the paper).

The data needs a column Diabetes_binary of zeros and ones.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import experiment
import numpy as np
import polars as pl
from experiment import NON_PRIVATE, Floats
from matplotlib.figure import Figure

import evalgebra as ev

EPSILONS = (0.1, 0.5, 2, 10, 200)
SIZES = (100, 300, 1_000, 3_000, 10_000, 30_000, 100_000)
GRID_SIZE, LEVEL = 50, 0.05

SURVEY = ev.Dataset("survey")
DIABETES = SURVEY.binary("diabetes")
# The paper bets uniformly on (−1, 1) at every θ. These bets scale with 1/θ and 1/(1 − θ).
GRID = ev.mean(DIABETES).on_grid(GRID_SIZE, bets=ev.Bets.uniform(c=0.2))


def width(interval: ev.Interval) -> float:
    return 0.0 if interval.empty else interval.high - interval.low


def median_widths(
    values: Floats, cost: ev.RDP, draws: int, noise: ev.SeededNoise
) -> dict[str, float]:
    data = {SURVEY: {"diabetes": values}}
    routes = experiment.routes(
        GRID.private(cost, "gaussian"),
        functools.partial(GRID.private, cost, "laplace", temper=False),
        # The experiment fixes the number of rows in advance, so here it is public.
        ev.mean(DIABETES, expected_size=len(values)).private(cost),
    )
    widths = {NON_PRIVATE: width(ev.without_privacy(GRID, data))}
    for route, family in routes.items():
        # Each draw needs an evaluator of its own, since one evaluator would replay the first.
        intervals = (ev.Evaluator(data, cost, noise=noise).run(family) for _ in range(draws))
        widths[route] = float(np.median([width(interval) for interval in intervals]))
    return widths


def printed_log_e(ones: Floats, size: int, theta: float) -> Floats:
    """The paper's e-value with its own bets, uniform on (−1, 1), for each count of ones."""
    bets = np.linspace(-1, 1, 1_002)[1:-1]
    wealth = np.outer(ones, np.log1p(bets * (1 - theta)))
    wealth += np.outer(size - ones, np.log1p(-bets * theta))
    return np.asarray(np.logaddexp.reduce(wealth, axis=1) - np.log(len(bets)))


def check_printed_interval(prevalence: float, size: int, samples: int) -> dict[str, str]:
    """The paper's interval as printed, with no noise, on synthetic samples.

    It covers exactly when it keeps the grid interval that holds the truth, whose e-value is its
    midpoint's, discounted by the Lipschitz bound of Proposition 4.2, which lacks a factor of n.
    """
    low = np.floor(prevalence * GRID_SIZE) / GRID_SIZE
    high = low + 1 / GRID_SIZE
    bound = max(1 / (1 - high), 1 / low)
    thetas = np.linspace(low, high, 201)
    typical = [printed_log_e(np.array([prevalence * size]), size, theta)[0] for theta in thetas]
    ones = np.random.default_rng(size).binomial(size, prevalence, 20 * samples).astype(float)
    discounted = printed_log_e(ones, size, (low + high) / 2) - bound * (high - low)
    corrected = [
        prevalence in ev.without_privacy(GRID, {SURVEY: {"diabetes": np.arange(size) < count}})
        for count in ones[:samples]
    ]
    return {
        "printed bound": f"{bound:.1f}",
        "steepest slope": f"{np.abs(np.gradient(typical, thetas)).max():.0f}",
        "coverage as printed": f"{np.mean(discounted <= -np.log(LEVEL)):.1%}",
        "coverage of our grid": f"{np.mean(corrected):.1%}",
    }


def main(argv: Sequence[str] | None = None) -> None:
    options = experiment.command_line(__doc__).parse_args(argv)
    values = pl.read_csv(options.data)["Diabetes_binary"].cast(float).to_numpy()
    sizes = [size for size in SIZES if size <= len(values)]
    costs, noise = experiment.budgets(EPSILONS, options.quick), ev.SeededNoise(0)
    draws, samples = (1, 25) if options.quick else (11, 500)
    widths = {
        experiment.name(cost): [median_widths(values[:n], cost, draws, noise) for n in sizes]
        for cost in costs
    }

    for position, size in enumerate(sizes):
        if size in (1_000, sizes[-1]):
            rows = {
                cost: {route: f"{median:.4f}" for route, median in by_size[position].items()}
                for cost, by_size in widths.items()
            }
            experiment.print_table(f"Median width, n = {size:,}", rows)
    prevalence = float(values.mean())
    experiment.print_table(
        f"No noise, mean {prevalence:.4f}",
        {f"n = {n:,}": check_printed_interval(prevalence, n, samples) for n in SIZES[2::2]},
    )

    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = experiment.panels(figure, list(widths), len(EPSILONS))
    for ax, by_size in zip(axes, widths.values(), strict=True):
        curves = {route: np.array([each[route] for each in by_size]) for route in by_size[0]}
        experiment.draw(ax, sizes, curves)
        ax.set(xscale="log", yscale="log")
    experiment.save(figure, options.output, "rows", "median width of the 95% interval")


if __name__ == "__main__":
    main()
