"""The runs that ``format-1.ledger`` holds, on synthetic data with real noise."""

import datetime as dt

import numpy as np

import evalgebra as ev
from tests.families.catalogue import first_release

BUDGET = ev.RDP(2, 100)
TRIAL = ev.Dataset("trial")
COSTS = [ev.RDP(2, 0.5), ev.ZCDP(0.1), ev.PureDP(0.7), ev.ApproxDP(1, 1e-6)]
Y = ev.mean(TRIAL.binary("y"))
WATCHED = ev.mix(Y.private(COSTS[0]).at_most(0.3), Y.at_most(0.4).private(COSTS[2]))


class NoHarm(ev.Hypothesis): ...


def private(data):
    """Every kind of release, by name."""
    found = {
        name: raw.private(COSTS[number % 4])
        for number, (name, raw) in enumerate(first_release(data).items())
    }
    return found | {"counts": found["counts"].equals([0.2, 0.3, 0.5])}


def expressions(unit):
    """Those that call no function, whose fingerprint would depend on the version of Python."""
    trial = ev.Dataset("trial", unit)
    sliced = trial.where(c="u", day=dt.date(2024, 1, 2)).between("x", 0, float("inf"))
    sliced = sliced.between("day", "2024-01-01", "2024-02-01T12:30")
    a, b = (
        ev.mean(p.binary("c", true="u"), 200).private(COSTS[0])
        for p in trial.partition("arm", [0, 1])
    )
    both = a.at_most(0.2, hypothesis=NoHarm) * b.at_least(0.1, hypothesis=NoHarm)
    labelled = (
        ev.mean(sliced.binary("y")).at_most(0.5).private(ev.PureDP(2.5), "laplace", False, "é")
    )
    built_in = [
        e for name, e in private(trial).items() if "custom" not in name and "blocks" not in name
    ]
    return [*built_in, ev.to_p(both), ev.e_bh([both, labelled]), ev.difference(a, b).equals(0)]


def table(rng, size=400):
    return {
        "id": rng.integers(size // 2, size=size),
        "y": rng.random(size) < 0.45,
        "x": rng.normal(1.5, 1, size),
        "c": rng.choice(["u", "v", "w"], size),
        "arm": rng.integers(2, size=size),
        "day": np.datetime64("2024-01-01") + rng.integers(3, size=size),
    }


def write(path, unit):
    """How the committed files were made. They are never made again."""
    rng, trial = np.random.default_rng(0), ev.Dataset("trial", unit)
    evaluator = ev.Evaluator({trial: table(rng)}, BUDGET, path)
    evaluator.run(expressions(unit))
    evaluator.run(list(private(trial).values()))
    if unit is None:
        monitor = ev.Monitor(WATCHED, evaluator)
        for key in (1, dt.date(2024, 1, 8), 1):
            monitor.update(key, table(rng))
    try:
        evaluator.run(ev.mean(trial.binary("y")).private(ev.RDP(2, 100)))
    except ev.BudgetExceeded:
        print(path, evaluator.head, evaluator.spent.rdp(2))
