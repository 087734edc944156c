"""A program written against the second release, d5753c7, on synthetic data.

That release ran `write` and `write_tools` once, under Python 3.11, to make the files named
``d5753c7*``. The program uses the public API alone. Neither it nor those files may change.
"""

import datetime as dt
import json
import lzma
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import evalgebra as ev
from evalgebra import col, testing
from tests.formats import functions_two

BUDGET, COST = ev.RDP(2, 200), ev.PureDP(1)
TRIAL, VISITS = ev.Dataset("trial"), ev.Dataset("visits", unit="id")
BETS = ev.Bets.uniform(0.4, 5)
FIRST_DAY = dt.date(2024, 1, 1)


class NoGain(ev.Hypothesis): ...


def table(seed, size=3000):
    rng = np.random.default_rng(seed)
    person = rng.integers(size // 2, size=size)
    arm = np.where(rng.random(size) < 0.03, 1 - person % 2, person % 2)
    x = rng.normal(1.2 + 0.2 * arm, 0.8)
    return {
        "id": person,
        "arm": arm,
        "x": x,
        "y": rng.random(size) < 0.25 + 0.1 * arm + 0.1 * (x > 1),
        "rare": rng.random(size) < 0.004,
        "w": rng.uniform(0.2, 1, size),
        "c": rng.choice(["u", "v", "w"], size, p=[0.2, 0.3, 0.5]),
        "time": rng.integers(35, size=size),
        "day": np.datetime64(FIRST_DAY) + rng.integers(35, size=size),
    }


def one_look(cost):
    """Every method of `estimate`, and the sharp p-values that agree with it."""
    y, x = TRIAL.binary("y"), TRIAL.bounded("x", 0, 4)
    arms = TRIAL.partition("arm", [1, 0])
    rates = [ev.mean(arm.binary("y")).private(cost) for arm in arms]
    means = [ev.mean(arm.bounded("x", 0, 4)).private(cost) for arm in arms]
    families = {
        "rate": ev.mean(y).private(cost),
        "rare rate": ev.mean(TRIAL.binary("rare")).private(cost),
        "mean": ev.mean(x).private(cost),
        "difference of rates": ev.difference(*rates),
        "difference of means": ev.difference(*means),
        "ratio of rates": ev.ratio(*rates),
        "ratio of means": ev.ratio(*means),
        "odds ratio": ev.odds_ratio(*rates),
        "median": ev.quantile(x, 0.5, edges=[0.5, 1, 1.25, 1.5, 2, 3]).private(cost),
        "tail quantile": ev.quantile(x, 0.99, edges=[0.5, 1, 1.25, 1.5, 2, 3]).private(cost),
        "median in a tree": ev.quantile(x, 0.5, resolution=64).private(cost),
        "tail quantile in a tree": ev.quantile(x, 0.98, resolution=64).private(cost),
        "joint ratio": ev.ratio(ev.mean(y), ev.mean(x)).private(cost),
        "weighted mean": ev.mean(x, weights=TRIAL.bounded("w", 0.2, 1)).private(cost),
    }
    found = {name: ev.estimate(family) for name, family in families.items()}
    nulls = {"rate": 0.33, "mean": 1.29, "difference of rates": 0.08, "difference of means": 0.15}
    nulls |= {"ratio of rates": 1.2, "odds ratio": 1.3, "median in a tree": 1.25, "median": 1.25}
    for name, threshold in (nulls | {"joint ratio": 0.26, "weighted mean": 1.29}).items():
        found[f"p-value of {name}"] = ev.to_p(families[name].at_most(threshold), sharp=True)
    found["two-sided p-value"] = ev.to_p(families["rate"].equals(0.35), sharp=True)
    found["lower p-value"] = ev.to_p(families["mean"].at_least(1.35), sharp=True)
    shares = ev.frequencies(TRIAL.categorical("c", ["u", "v", "w"])).private(cost)
    return found | {
        "frequencies": ev.estimate(shares),
        "simultaneous frequencies": ev.estimate(shares, 0.9, simultaneous=True),
    }


def cells(cost):
    by = {"arm": [0, 1], "x": ev.Ranges([-10, 1, 10])}
    rates = ev.mean(TRIAL.binary("y")).by(by).private(cost)
    means = ev.mean(TRIAL.bounded("x", 0, 4)).by({"arm": [0, 1], col("y") > 0: [0, 1]})
    means = means.private(cost)
    counts = ev.frequencies(TRIAL.categorical("c", ["u", "v", "w"])).by(by).private(cost)
    fit = ev.regression(rates, ["arm", "x", "arm:x"])
    adjusted, crude = ([part(arm=arm) for arm in (1, 0)] for part in (rates.adjusted, rates.cell))
    return {
        "cells": ev.estimate(rates),
        "cells of means": ev.estimate(means),
        "margin": ev.estimate(rates.margin("x"), simultaneous=True),
        "one cell": ev.estimate(rates.cell(arm=1, x=1)),
        "two cells": ev.estimate(ev.difference(*crude)),
        "test of two cells": ev.ratio(*crude).at_most(1),
        "adjusted rate": ev.estimate(adjusted[0]),
        "adjusted mean": ev.estimate(means.adjusted(arm=1)),
        "adjusted difference": ev.estimate(ev.difference(*adjusted)),
        "adjusted ratio": ev.estimate(ev.ratio(*adjusted)),
        "adjusted odds ratio": ev.estimate(ev.odds_ratio(*adjusted)),
        "test of adjusted ratio": ev.ratio(*adjusted).at_most(1),
        "p-value of adjusted difference": ev.to_p(ev.difference(*adjusted).equals(0), sharp=True),
        "regression": ev.estimate(fit),
        "regression of means": ev.estimate(ev.regression(means, ["arm"])),
        "coefficient": ev.estimate(fit["arm=1"], 0.9),
        "test of coefficient": fit["arm=1"].at_most(0),
        "p-value of coefficient": ev.to_p(fit["arm=1"].at_most(0), sharp=True),
        "same across": rates.same_across("arm"),
        "same frequencies across": counts.same_across("x"),
        "cross-table": ev.estimate(counts.margin("arm")),
        "adjusted share": ev.estimate(counts.share("v").adjusted(arm=1)),
        "shares in a cell": ev.estimate(counts.cell(x=1)),
        "fit in a cell": counts.cell(arm=0).equals([0.3, 0.3, 0.4]),
    }


def others():
    """Tests and intervals that may be continued, and formulas."""
    y, x = TRIAL.binary("y"), TRIAL.bounded("x", 0, 4)
    arms = TRIAL.partition("arm", [1, 0])
    rates = [ev.mean(arm.binary("y")) for arm in arms]
    joint = [ev.ratio(ev.mean(a.binary("y")), ev.mean(a.bounded("x", 0, 4))) for a in arms]
    lift = ev.ratio(*(each.private(COST) for each in joint))
    tree = ev.quantile(x, 0.5, resolution=64)
    weighted = ev.mean(x, weights=TRIAL.bounded("w", 0.2, 1))
    rate = ev.mean(y).private(COST)
    chosen = TRIAL.filter(
        (col("c").is_in(["u", "v"]) | ~col("x").is_missing()) & (col("day") >= FIRST_DAY)
    ).filter((col("c") != "w") | (col("w") < 0.5) | (col("x") <= 1) | (col("arm") == 1))
    formula = ((col("x") - 1).abs() ** 2 / col("w") + 1).log().clip(0, 2).fill_missing(0) * 2
    scores = TRIAL.bounded("x", 0, 4)
    return {
        "ratio": ev.ratio(*rates).private(COST).at_most(1, hypothesis=NoGain),
        "ratio with allocation": ev.ratio(*rates, allocation=0.5).private(COST).at_most(1),
        "difference with allocation": ev.difference(*rates, allocation=0.5).private(COST).equals(0),
        "interval of odds ratio": ev.invert_to_ci(ev.odds_ratio(*rates).private(COST)),
        "raw ratio": ev.ratio(*rates).at_most(1, bets=BETS).private(COST),
        "raw odds ratio": ev.odds_ratio(*rates).equals(1, bets=BETS).private(COST),
        "raw joint ratio": joint[0].at_most(0.2, bets=BETS).private(COST),
        "raw weighted mean": weighted.at_most(1).private(COST),
        "raw tree": tree.at_most(1).private(COST),
        "interval in a tree": ev.invert_to_ci(tree.private(COST)),
        "interval of weighted mean": ev.invert_to_ci(weighted.private(COST)),
        "ratio of joint ratios": ev.estimate(lift),
        "test of joint ratios": lift.at_most(1),
        "named discoveries": ev.e_bh({"low": rate.at_most(0.1), "high": rate.at_most(0.9)}),
        "likelihood ratio": ev.likelihood_ratio(
            y, stats.bernoulli(0.3), stats.bernoulli(0.35)
        ).private(COST),
        "formula": ev.estimate(ev.mean(chosen.bounded(formula, 0, 4)).private(COST)),
        "cells by date": ev.estimate(
            ev.mean(y).by(day=ev.Ranges(["2024-01-01", "2024-01-15", "2024-03-01"])).private(COST)
        ),
        "conformal ranks": ev.conformal(scores, min_size=50, method="rank").private(COST),
    }


def people():
    """Questions about people with several rows, which need a ledger of their own."""
    earliest = VISITS.partition("arm", [1, 0], shared="earliest", time="day")
    unshared = VISITS.partition("arm", [1, 0], shared="drop")
    total = col("x").sum() + col("x").max() - col("x").min() + col("w").mean()
    return {
        "total of a person": ev.estimate(ev.mean(VISITS.bounded(total, 0, 12)).private(COST)),
        "earliest arm": ev.estimate(
            ev.ratio(*(ev.mean(arm.binary(col("y").any())).private(COST) for arm in earliest))
        ),
        "unshared arms": ev.estimate(
            ev.difference(*(ev.mean(arm.binary("y")).private(COST) for arm in unshared))
        ),
    }


def questions():
    """Everything that has no unit and calls no function, by name."""
    gaussian = one_look(ev.ZCDP(0.2)) | cells(ev.ZCDP(0.2))
    gaussian = {f"{name}, Gaussian": each for name, each in gaussian.items()}
    return one_look(COST) | cells(COST) | gaussian | others()


def monitors(evaluator):
    rates = [ev.mean(arm.binary("y")).private(COST) for arm in TRIAL.partition("arm", [1, 0])]
    means = [ev.mean(arm.bounded("x", 0, 4)) for arm in TRIAL.partition("arm", [1, 0])]
    by_arm = ev.mean(TRIAL.binary("y")).by(arm=[0, 1]).private(COST)
    x, w = TRIAL.bounded("x", 0, 4), TRIAL.bounded("w", 0.2, 1)
    tests = {
        "difference": ev.difference(*rates).at_most(0),
        "difference with allocation": ev.difference(*rates, allocation=0.5).equals(0),
        "ratio": ev.ratio(*means).private(ev.ZCDP(0.2)).at_most(1),
        "ratio with allocation": ev.ratio(*rates, allocation=0.5).at_most(1),
        "odds ratio": ev.odds_ratio(*rates).at_most(1),
        "two cells": ev.difference(by_arm.cell(arm=1), by_arm.cell(arm=0)).at_most(0),
        "same across": by_arm.same_across("arm"),
        "weighted mean": ev.mean(x, weights=w).private(COST).at_most(1.2),
        "median in a tree": ev.quantile(x, 0.5, resolution=16).private(COST).at_most(1),
    }
    return {
        name: ev.Monitor(test, evaluator, restarts=name == "difference")
        for name, test in tests.items()
    }


def monitors_by_entry(evaluator):
    arms = VISITS.partition("arm", [1, 0], shared="earliest", time="day")
    bought = [ev.mean(arm.binary(col("y").any())).private(COST) for arm in arms]
    lift = ev.ratio(*bought, allocation=0.5).at_most(1)
    rate = ev.mean(VISITS.where(c="w").binary("y")).private(COST).at_most(0.3)
    week = dt.timedelta(days=7)
    return {
        "by entry, in dates": ev.Monitor(
            lift, evaluator, 0.025, False, entry="day", follow_up=week
        ),
        "by entry, in numbers": ev.Monitor(rate, evaluator, restarts=False, entry="time"),
    }


RUNS = {"d5753c7": questions, "d5753c7-people": people, "d5753c7-functions": functions_two.leaves}
MONITORS = {"d5753c7-monitors": monitors, "d5753c7-entry": monitors_by_entry}


def feed(ledger, weeks):
    """Each monitor's last update after these weeks, and its interval if it has one."""
    evaluator, found = ev.Evaluator({}, BUDGET, ledger, ev.SeededNoise(weeks[0])), {}
    for name, monitor in MONITORS[Path(ledger).stem](evaluator).items():
        for week in weeks:
            window = 7 * week, 7 * week + 7
            if name == "by entry, in dates":
                window = tuple(FIRST_DAY + dt.timedelta(days=day) for day in window)
            if name.startswith("by entry"):
                found[name] = monitor.update(window, table(0))
            else:
                found[name] = monitor.update(week, table(week, 800))
        if name != "same across":
            found[f"{name}, interval"] = monitor.interval()
    return found


def values():
    """Picklable objects other than private expressions and their results."""
    y, x = TRIAL.binary("y"), TRIAL.bounded("x", 0, 4)
    rates = [ev.mean(arm.binary("y")) for arm in TRIAL.partition("arm", [1, 0])]
    shares = ev.frequencies(TRIAL.categorical("c", ["u", "v"]))
    test = ev.mean(y).private(COST).at_most(0.3)
    families = [
        *(ev.mean(y), ev.mean(x).on_grid(3), ev.difference(*rates), ev.ratio(*rates)),
        *(ev.ratio(ev.mean(y), ev.mean(x)), ev.mean(x, weights=y), ev.mean(y).by(arm=[0, 1])),
        *(shares, shares.by(arm=[0, 1]), ev.quantile(x, 0.5, resolution=8)),
        *(ev.conformal(x, 50, method="rank"), ev.mean(y).at_most(0.3)),
    ]
    source = ev.File("trial.csv", delimiter=";", decimal=",", missing=["-99"], footer_rows=1)
    return [
        *families,
        *(family.private(COST) for family in families),
        ev.estimate(ev.mean(y)),
        ev.regression(ev.mean(y).by(arm=[0, 1]), ["arm"]),
        ev.regression(ev.mean(y).by(arm=[0, 1]).private(COST), ["arm"]),
        *(ev.RDP(2, 0.5), ev.ZCDP(0.1), ev.PureDP(0.7), ev.ApproxDP(1, 1e-6), BETS),
        *(VISITS, VISITS.batch("late"), y, x, TRIAL.numeric("x"), ev.Ranges([0, 1, 2])),
        *(col("x") + 1, col("x").sum() > 1, source, ev.Recoded(source, {"c": {"case": "upper"}})),
        *(test.cost, ev.mean(y).cost, test.validity),
    ]


def study():
    named = {
        name.replace(",", "").replace(" ", "_"): each
        for name, each in (one_look(COST) | cells(COST) | others()).items()
    }
    return ev.Study(BUDGET, named, {TRIAL: "trial.csv"}, "d5753c7.ledger")


def numbers(result):
    """The numbers of a result, as its public members give them."""
    if isinstance(result, ev.Table):
        return [number for row in result for number in numbers(row)]
    if isinstance(result, ev.Predictor):
        return [result.threshold(confidence) for confidence in (0.5, 0.9)]
    if isinstance(result, ev.ConfidenceRegion):
        return np.ravel(result.cells).tolist()
    if isinstance(result, ev.Discoveries):
        return list(result.indices)
    members = "value", "low", "high", "size", "log_e", "log_p", "batches"
    return [float(getattr(result, name)) for name in members if hasattr(result, name)]


def reports(ledger):
    test = ev.mean(TRIAL.binary("y")).private(COST).at_most(0.3)
    evaluator = ev.Evaluator({TRIAL: table(0)}, BUDGET, ledger)
    plan = evaluator.plan(test)
    evaluator.run(test)
    ev.Monitor(test, evaluator).update(1, table(1, 200))
    return [plan, ev.audit(ledger), ev.forecast(test, {TRIAL.binary("y"): 0.4}, 300)]


def write():
    """How the committed files were made, in the working folder. They are never made again."""
    found = {}
    for stem, build in RUNS.items():
        data = {VISITS if build is people else TRIAL: table(0)}
        evaluator = ev.Evaluator(data, BUDGET, f"{stem}.ledger")
        found[stem] = evaluator.run(build())
    ev.Monitor(functions_two.leaves()["closure"], evaluator).update(1, table(1, 200))
    found["d5753c7"]["conformal ranks"].save("d5753c7.predictor")
    Path("d5753c7.toml").write_text(study().to_toml(), encoding="utf-8")

    with tempfile.TemporaryDirectory() as scratch:
        for stem in MONITORS:
            found[stem] = feed(f"{stem}.ledger", [0, 1])
            found[f"{stem}, continued"] = feed(shutil.copy(f"{stem}.ledger", scratch), [2, 3])
        pickled = {
            "questions": one_look(COST) | cells(COST) | others() | people(),
            "values": values(),
            "functions": functions_two.picklable(),
            "results": {stem: found[stem] for stem in ("d5753c7", *MONITORS)},
            "region": found["d5753c7-functions"]["region"],
            "reports": reports(Path(scratch, "small.ledger")),
        }
    Path("d5753c7.pickle.xz").write_bytes(lzma.compress(pickle.dumps(pickled)))

    expected = {
        stem: {name: numbers(result) for name, result in results.items()}
        for stem, results in found.items()
    }
    expected["heads and losses"] = {
        stem: [report.head, report.spent.rdp(2)]
        for stem in RUNS | MONITORS
        for report in [ev.audit(f"{stem}.ledger")]
    }
    Path("d5753c7.json").write_text(json.dumps(expected, indent=0) + "\n")


def tools():
    """A study, a source of noise, an error, and the results that are not private."""
    y = TRIAL.binary("y")
    test = ev.mean(y).private(COST).at_most(0.3)
    wrong = ev.custom(functions_two.fixed_bet, y, log_sensitivity=0.1, null="a null", name="bet")
    return {
        "study": ev.Study(BUDGET, {"test": test}, {TRIAL: "trial.csv"}, "trial.ledger"),
        "noise": ev.SeededNoise(1),
        "error": ev.BudgetExceeded("a message"),
        "check": testing.check_null(test, lambda rng: {"y": rng.random(20) < 0.3}, runs=5),
        "counterexample": testing.find_counterexample(wrong),
        "exact": ev.without_privacy(ev.estimate(ev.mean(y)), {TRIAL: table(0)}),
    }


def write_tools():
    Path("d5753c7-tools.pickle").write_bytes(pickle.dumps(tools()))
