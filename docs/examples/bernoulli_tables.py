"""Tables 1 to 4 of the paper: private p-values against a mean of ½, from 1,000 coin flips.

The data has a row for each row of those tables, with the columns table, epsilon_in_caption, c,
p_as_printed, ones_of_1000, inverse_e, laplace, gaussian, tot_on_e and tot_on_exact.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import baseline
import experiment
import numpy as np
import polars as pl
from experiment import GAUSSIAN, LAPLACE, NON_PRIVATE, Floats
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import evalgebra as ev

SIZE, NULL, DELTA, LEVEL = 1_000, 0.5, 0.01, 0.05
PLANNED_MEAN = 0.65
"""The paper gives no settings for the baseline, so it gets those with the most power here."""

TOT_ON_E, TOT_ON_EXACT = "ToT on 1/E", "ToT on exact p"
PRINTED = {
    NON_PRIVATE: "inverse_e",
    GAUSSIAN: "gaussian",
    LAPLACE: "laplace",
    TOT_ON_E: "tot_on_e",
    TOT_ON_EXACT: "tot_on_exact",
}

COIN = ev.Dataset("coin")
HEADS = ev.mean(COIN.binary("heads"))


def flips(ones: int, size: int) -> Floats:
    return (np.arange(size) < ones).astype(float)


@functools.cache
def inverse_e(c: float, ones: int, size: int) -> float:
    test = ev.to_p(HEADS.equals(NULL, bets=ev.Bets.uniform(c)))
    return ev.without_privacy(test, {COIN: {"heads": flips(ones, size)}}).p


@functools.cache
def exact_p(ones: int, size: int) -> float:
    return float(stats.binomtest(ones, size, NULL).pvalue)


def p_values(
    counts: Sequence[int], epsilon: float, c: float, draws: int, seed: int
) -> dict[str, Floats]:
    """For each route, a p-value for each count of ones and each draw of noise."""
    test, pure = HEADS.equals(NULL, bets=ev.Bets.uniform(c)), ev.PureDP(epsilon)
    budget = ev.ApproxDP(epsilon, DELTA)
    routes = experiment.routes(
        test.private(budget, "gaussian"),
        functools.partial(test.private, pure, "laplace", temper=False),
        HEADS.private(pure).equals(NULL),
    )
    noise, rng = ev.SeededNoise(seed), np.random.default_rng([seed, 1])
    samples = [flips(ones, SIZE) for ones in counts for _ in range(draws)]
    found = {NON_PRIVATE: [inverse_e(c, ones, SIZE) for ones in counts]}
    for route, private in routes.items():
        evaluators = (ev.Evaluator({COIN: {"heads": s}}, budget, noise=noise) for s in samples)
        found[route] = [evaluator.run(ev.to_p(private)).p for evaluator in evaluators]
    designs = {
        TOT_ON_E: baseline.tuned(functools.partial(inverse_e, c), SIZE, epsilon, PLANNED_MEAN),
        TOT_ON_EXACT: baseline.tuned(exact_p, SIZE, epsilon, PLANNED_MEAN),
    }
    for route, design in designs.items():
        found[route] = [design.p_value(sample, rng) for sample in samples]
    return {route: np.reshape(each, (len(counts), -1)) for route, each in found.items()}


def rejections(table: pl.DataFrame, found: Mapping[str, Floats]) -> dict[str, str]:
    """How many rows with a false null are rejected: ours on average, and the paper's as printed."""
    non_null = (table["p_as_printed"] != NULL).to_numpy()
    text = {route: f"{(p[non_null] <= LEVEL).mean(axis=1).sum():.1f}" for route, p in found.items()}
    for route in text.keys() & PRINTED.keys():
        text[route] += f" ({np.sum(table[PRINTED[route]].to_numpy()[non_null] <= LEVEL)})"
    return text


def draw(ax: Axes, table: pl.DataFrame, found: Mapping[str, Floats]) -> None:
    shares = (table["ones_of_1000"] / SIZE).to_list()
    curves = {route: -np.log10(np.median(p, axis=1)) for route, p in found.items()}
    for route, style in ((TOT_ON_E, ":"), (TOT_ON_EXACT, "--")):
        ax.plot(shares, curves.pop(route), style, color="black", lw=1, label=route)
    experiment.draw(ax, shares, curves)
    printed = -np.log10(table[PRINTED[GAUSSIAN]].to_numpy())
    ax.plot(shares, printed, "x", color=experiment.COLOURS[GAUSSIAN], label="Gaussian as printed")
    ax.set_yscale("symlog", linthresh=2)
    ax.set_ylim(-0.6, 400)
    ax.yaxis.set_major_formatter("{x:g}")


def main(argv: Sequence[str] | None = None) -> None:
    options = experiment.command_line(__doc__).parse_args(argv)
    paper = pl.read_csv(options.data, schema_overrides=dict.fromkeys(PRINTED.values(), pl.Float64))
    tables, found, relative_errors = {}, {}, []
    for table in paper.sort("table", "ones_of_1000").partition_by("table"):
        number, epsilon, c = table.select("table", "epsilon_in_caption", "c").row(0)
        # Table 4 is captioned 0.05, but its noise is that of 0.5.
        epsilon = 0.5 if number == 4 else epsilon
        name, counts = f"Table {number}: ε = {epsilon}, c = {c}", table["ones_of_1000"].to_list()
        tables[name] = table
        found[name] = p_values(counts, epsilon, c, 5 if options.quick else 101, seed=number)
        relative_errors.append(found[name][NON_PRIVATE][:, 0] / table["inverse_e"].to_numpy() - 1)

    worst = np.abs(np.concatenate(relative_errors)).max()
    print(f"Our non-private 1/E is within {worst:.2%} of the paper's on all {len(paper)} rows.")
    experiment.print_table(
        "False nulls rejected (as printed)",
        {name: rejections(table, found[name]) for name, table in tables.items()},
    )

    figure = Figure(figsize=(11, 7), layout="constrained")
    for ax, name in zip(experiment.panels(figure, list(tables), 2), tables, strict=True):
        draw(ax, tables[name], found[name])
    experiment.save(figure, options.output, "share of ones", "−log₁₀ of the median p-value")


if __name__ == "__main__":
    main()
