"""Monitoring a model's error across a simulated change point (section 4.2 of the paper).

The data needs a column Cover_Type of classes; every other column is a numeric feature.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import experiment
import numpy as np
import polars as pl
from experiment import NON_PRIVATE, ONE_RELEASE, Floats
from matplotlib.figure import Figure
from sklearn.ensemble import RandomForestClassifier

import evalgebra as ev

EPSILONS = (0.01, 0.05, 0.1, 0.5, 1)
ROWS, BATCH, TOLERANCE, LEVEL = 100_000, 128, 0.05, 0.05
BETS = ev.Bets.uniform(c=0.2)

LIVE = ev.Dataset("live")
ERROR = ev.mean(LIVE.binary("wrong"))


def deploy(table: pl.DataFrame, drift: float) -> tuple[float, Floats]:
    """The safety threshold, and the model's 0-1 loss on the test rows, with a row for each batch.

    From the middle batch on, the share ``drift`` of the labels move to the next class.
    """
    rng = np.random.default_rng(0)
    features = table.drop("Cover_Type").to_numpy()
    classes, labels = np.unique(table["Cover_Type"].to_numpy(), return_inverse=True)
    train, validation, test = np.split(
        rng.permutation(len(table)), [int(0.45 * len(table)), int(0.6 * len(table))]
    )
    model = RandomForestClassifier(random_state=0).fit(features[train], labels[train])
    threshold = 1 - model.score(features[validation], labels[validation]) + TOLERANCE

    # Each batch stands for an arrival. Real batches must not be cut by row position.
    batches = test[: len(test) // BATCH * BATCH].reshape(-1, BATCH)
    moved = rng.random(batches.shape) < drift
    moved[: len(batches) // 2] = False
    predicted = model.predict(features[batches.ravel()]).reshape(batches.shape)
    return threshold, (predicted != (labels[batches] + moved) % len(classes)).astype(float)


def private_traces(
    losses: Floats, threshold: float, cost: ev.RDP, noise: ev.SeededNoise
) -> dict[str, Floats]:
    """The log e-value after each batch: the paper's products, and one tally with restarts."""
    test = ERROR.at_most(threshold, bets=BETS)
    routes = experiment.routes(
        test.private(cost, "gaussian"),
        functools.partial(test.private, cost, "laplace", temper=False),
        ERROR.private(cost).at_most(threshold),
    )
    traces = {}
    for route, private in routes.items():
        evaluator = ev.Evaluator({}, cost, noise=noise)
        monitor = ev.Monitor(private, evaluator, LEVEL, restarts=route == ONE_RELEASE)
        updates = (monitor.update(key, {"wrong": batch}) for key, batch in enumerate(losses))
        traces[route] = np.array([update.log_e for update in updates])
    return traces


def delay(trace: Floats, change: int) -> str:
    """How many changed batches it took to raise the alarm."""
    alarms = np.flatnonzero(trace >= -np.log(LEVEL))
    if not alarms.size:
        return "no alarm"
    return "false alarm" if alarms[0] < change else str(alarms[0] - change + 1)


def main(argv: Sequence[str] | None = None) -> None:
    parser = experiment.command_line(__doc__)
    parser.add_argument("--drift", type=float, default=0.25, help="the share of labels that change")
    options = parser.parse_args(argv)
    threshold, losses = deploy(pl.read_csv(options.data).head(ROWS), options.drift)
    change, noise = len(losses) // 2, ev.SeededNoise(0)
    test = ERROR.at_most(threshold, bets=BETS)
    non_private = np.cumsum([ev.without_privacy(test, {LIVE: {"wrong": b}}).log_e for b in losses])
    traces = {
        experiment.name(cost): {NON_PRIVATE: non_private}
        | private_traces(losses, threshold, cost, noise)
        for cost in experiment.budgets(EPSILONS, options.quick)
    }

    print(
        f"The error is {losses[:change].mean():.3f} for {change} batches, and then "
        f"{losses[change:].mean():.3f} for {len(losses) - change}. "
        f"The threshold is {threshold:.3f}."
    )
    delays = {
        cost: {route: delay(trace, change) for route, trace in by_route.items()}
        for cost, by_route in traces.items()
    }
    experiment.print_table("Delay in batches", delays)

    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = experiment.panels(figure, list(traces), len(EPSILONS))
    for ax, by_route in zip(axes, traces.values(), strict=True):
        experiment.draw(ax, range(1, len(losses) + 1), by_route)
        ax.axhline(-np.log(LEVEL), color="black", linestyle="--", lw=0.8, label="threshold")
        ax.axvline(change + 0.5, color="grey", linestyle=":", lw=0.8, label="change point")
        ax.set_yscale("symlog", linthresh=10)
    experiment.save(figure, options.output, f"batches of {BATCH}", "log e-value")


if __name__ == "__main__":
    main()
