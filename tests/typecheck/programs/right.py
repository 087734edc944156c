"""Programs that both checkers must accept, with exactly these types."""

from pathlib import Path
from typing import assert_type

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import stats

import evalgebra as ev
from evalgebra.testing import Counterexample, check_null, find_counterexample


class NoHarm(ev.Hypothesis): ...


def log_e(values: NDArray[np.float64], theta: float = 0.5) -> float:
    return float((values - theta).sum())


survey, cost = ev.Dataset("survey"), ev.RDP(order=2, epsilon=0.5)
column = survey.binary("diabetes")
rate = ev.mean(column)
raw, named = rate.at_most(0.1), rate.at_least(0.1, bets=ev.Bets.uniform(0.2), hypothesis=NoHarm)
private = named.private(cost, mechanism="laplace", temper=False, label="again")

assert_type(rate, ev.Mean)
assert_type(raw, ev.EValue[ev.Unnamed])
assert_type(named, ev.EValue[NoHarm])
assert_type(private, ev.PrivateEValue[NoHarm])
assert_type(rate.private(cost), ev.PrivateFamily)
assert_type(rate.private(cost).equals(0.1, hypothesis=NoHarm), ev.PrivateEValue[NoHarm])
assert_type(named * named, ev.EValue[NoHarm])
assert_type(private * private, ev.PrivateEValue[NoHarm])
assert_type(ev.mix(raw, raw, weights=[0.5, 0.5]), ev.EValue[ev.Unnamed])
assert_type(ev.product(*[private, private]), ev.PrivateEValue[NoHarm])
assert_type(ev.to_p(private), ev.Expression[ev.PValue])
assert_type(ev.to_p(raw), ev.RawExpression[ev.PValue])
assert_type(private.cost, ev.Loss)
assert_type(private.cost.rdp(2), float)
assert_type(private.validity, ev.Validity)
assert_type(private.explain(), str)
assert_type(cost.split(3), ev.RDP)

women, men = (ev.mean(part.bounded("age", 0, 99)) for part in survey.partition("sex", [0, 1]))
assert_type(women, ev.Mean)
assert_type(women.private(cost), ev.PrivateFamily)
assert_type(ev.ratio(women, men, allocation=0.5), ev.RatioFamily)
assert_type(ev.ratio(women.private(cost), men.private(cost)), ev.PrivateFamily)
assert_type(ev.odds_ratio(rate, rate), ev.Family)
assert_type(ev.odds_ratio(rate.private(cost), rate.private(cost)), ev.PrivateFamily)
assert_type(ev.difference(women, men), ev.Family)
assert_type(ev.difference(women.private(cost), men.private(cost)), ev.PrivateFamily)
assert_type(ev.quantile(survey.numeric("x"), 0.5, range(9)).at_most(3), ev.EValue[ev.Unnamed])
fit = ev.frequencies(survey.categorical("arm", ["A", "B"])).private(cost)
assert_type(fit.equals([0.5, 0.5], hypothesis=NoHarm), ev.PrivateEValue[NoHarm])
ratio = ev.likelihood_ratio(column, stats.bernoulli(0.3), stats.bernoulli(0.7), hypothesis=NoHarm)
assert_type(ratio, ev.EValue[NoHarm])
own = ev.custom(log_e, column, log_sensitivity=1, null="n", name="f")
assert_type(own, ev.EValue[ev.Unnamed])
assert_type(ev.from_p_value(log_e, (column,), blocks=9, null="n", name="f"), ev.EValue[ev.Unnamed])
line = ev.custom_family(
    log_e, column, bounds=(0, 1), log_sensitivity=1, lipschitz=9, null="n", name="f"
)
box = ev.custom_family(
    log_e, column, bounds=[(0, 1)], log_sensitivity=1, lipschitz=9, null="n", name="f"
)

data = {survey: "survey.csv"}
evaluator = ev.Evaluator(data, budget=ev.ZCDP.within(1, 1e-6), ledger=Path("survey.ledger"))
arrays = {survey: {"diabetes": np.zeros(3)}}
ev.Evaluator(arrays, cost, noise=ev.SeededNoise(0))
ev.Evaluator({survey: pl.DataFrame(), survey.batch(1): ev.File("a.csv", decimal=",")}, cost)

interval = ev.invert_to_ci(rate.private(cost))
assert_type(evaluator.run(private), ev.Evidence)
assert_type(evaluator.run(private).rejects(0.05), bool)
assert_type(evaluator.run(ev.to_p(private)).p, float)
assert_type(evaluator.run(interval), ev.Interval)
assert_type(evaluator.run(private, interval), tuple[ev.Evidence, ev.Interval])
assert_type(evaluator.run(*[private, private]), tuple[ev.Evidence, ...])
assert_type(evaluator.run([private, private]), tuple[ev.Evidence, ...])
assert_type(evaluator.run(ev.invert_to_ci(rate.on_grid(50).private(cost))), ev.Interval)
assert_type(evaluator.run(ev.invert_to_ci(line.on_grid(9).private(cost))), ev.Interval)
assert_type(evaluator.run(ev.invert_to_ci(box.on_grid(9).private(cost))), ev.ConfidenceRegion)
assert_type(evaluator.run(ev.e_bh([private, raw.private(cost)])), ev.Discoveries)
predictor = evaluator.run(ev.conformal(survey.bounded("s", 1, 9), 10).on_grid(5).private(cost))
assert_type(predictor, ev.Predictor)
assert_type(predictor.sets([[1.0, 2.0]], 0.9), NDArray[np.bool_])
assert_type(evaluator.run({"a": private, "b": private}), dict[str, ev.Evidence])
low: float = evaluator.run({"a": private, "b": interval})["b"].low
mixed = {"a": private, "b": interval}
high: float = evaluator.run(mixed)["b"].high
assert_type(evaluator.run({"a": interval, "b": interval})["b"].low, float)
assert_type((ev.col("bmi") >= 30).alias("obese"), ev.Condition)
assert_type(evaluator.plan({"a": private, "b": interval}), ev.Plan)
assert_type(evaluator.plan(private, interval), ev.Plan)
assert_type(evaluator.spent, ev.Loss)
assert_type(ev.without_privacy(raw, data), ev.Evidence)
assert_type(ev.without_privacy(rate, data), ev.Interval)
assert_type(ev.Monitor(private, evaluator).update("monday", {"diabetes": [1]}), ev.MonitorUpdate)
weekly = ev.Monitor(private, evaluator, entry="day", follow_up=7)
assert_type(weekly.update((0, 7), "log.csv"), ev.MonitorUpdate)
assert_type(ev.forecast(private, 0.2, 100), ev.Forecast)
assert_type(ev.sample_size(interval, {column: stats.bernoulli(0.2)}, width=0.1), int)
assert_type(ev.forecast(ev.estimate(rate.private(cost)), 0.2, 100).width, float)
assert_type(ev.least_cost(lambda c: rate.private(c), 0.2, 100, width=0.1), ev.PureDP)
assert_type(find_counterexample(own), Counterexample | None)
assert_type(check_null(own, lambda rng: {"diabetes": rng.random(9)}).p, float)

obese = (ev.col("weight") / ev.col("height") ** 2 >= 30) & ~(ev.col("sex") == "F")
assert_type(obese, ev.Condition)
assert_type(obese.fill_missing(False).any() | ev.col("flag"), ev.Condition)
assert_type(1 - ev.col("wage").log().sum(), ev.Formula)
assert_type(ev.mean(survey.filter(ev.col("day") < "2024-01-01").binary(obese)), ev.Mean)
assert_type(ev.mean(survey.binary(obese.mean())), ev.Mean)

assert_type(evaluator.run(ev.estimate(ev.mean(column).private(cost))), ev.Estimate)
assert_type(ev.without_privacy(ev.estimate(ev.mean(column)), data), ev.Estimate)
shares = ev.estimate(ev.frequencies(survey.categorical("c", [0, 1])).private(cost))
assert_type(evaluator.run(shares)["c=0"], ev.Estimate)
assert_type(evaluator.run(ev.to_p(private, sharp=True)), ev.PValue)
assert_type(evaluator.run(ev.e_bh({"a": private})).names, tuple[str, ...])

cells = rate.by(active=[0, 1], age=ev.Ranges([18, 40, 120])).private(cost)
assert_type(cells.margin("age"), ev.PrivateCells)
assert_type(ev.odds_ratio(cells.adjusted(active=1), cells.cell(active=0)), ev.PrivateFamily)
assert_type(evaluator.run(ev.estimate(ev.regression(cells, ["active"]))), ev.Table)
assert_type(ev.regression(cells, ["active"])["active=1"], ev.PrivateFamily)
assert_type(cells.same_across("age", hypothesis=NoHarm), ev.PrivateEValue[NoHarm])
weighted = ev.mean(survey.bounded("x", 0, 9), weights=survey.bounded("w", 0, 2))
assert_type(weighted.private(cost), ev.PrivateFamily)
metric = ev.ratio(weighted, weighted)
assert_type(ev.ratio(metric.private(cost), metric.private(cost)), ev.PrivateFamily)
assert_type(ev.difference(metric, metric), ev.Family)
assert_type(ev.mean(survey.bounded("x", 0, 9)).by({obese: [0, 1]}), ev.Cells)

# Families of different kinds share a variable or a list.
median = ev.quantile(survey.numeric("x"), 0.5, range(9))
released = [rate.private(cost)]
released += [median.private(cost), ev.difference(women, men).private(cost)]
medians = [median.private(cost)]
medians.append(rate.private(cost))
everything: list[ev.PrivateFamily] = medians


def table_1(evaluator: ev.Evaluator, trial: ev.Dataset) -> None:
    stay = ev.quantile(trial.bounded("stay", 0, 30), 0.5)
    raw = ev.describe({"Male": trial.binary("male"), "Stay": stay}, by={"arm": ["old", "new"]})
    found = assert_type(evaluator.run(raw.private(ev.PureDP(1))), ev.SummaryTable)
    assert_type(found["Male", "percent", "arm=new"].noise, float)


def one_total(evaluator: ev.Evaluator) -> None:
    paper = ev.allocate({"rate": ev.estimate(rate)}, cost, weights={"rate": 2})
    assert_type(paper, dict[str, ev.Expression[ev.Estimate]])
    assert_type(evaluator.run(paper["rate"]), ev.Estimate)
    assert_type(ev.allocate({1: named}, cost), dict[int, ev.PrivateEValue[NoHarm]])
    mixed = {"rate": ev.estimate(rate), "test": raw, "p": ev.to_p(raw)}
    evaluator.run(ev.allocate(mixed, cost))


def time_to_event(evaluator: ev.Evaluator, trial: ev.Dataset) -> None:
    raw = ev.survival(trial.numeric("years"), trial.binary("died"), range(6)).by(arm=[0, 1])
    life = raw.private(ev.PureDP(1))
    new, old = life.cell(arm=1), life.cell(arm=0)
    assert_type(ev.approximate(raw.median()), ev.RawExpression[ev.Table])
    assert_type(evaluator.run(ev.approximate(life)), ev.Table)
    assert_type(evaluator.run(ev.approximate(life.log_rank("arm"))), ev.PValue)
    assert_type(evaluator.run(ev.approximate(ev.cox(life, ["arm"]).exp()["arm=1"])), ev.Estimate)
    assert_type(evaluator.run(ev.approximate(ev.ratio(new.at(5), old.at(5)))), ev.Estimate)
    assert_type(evaluator.run(ev.estimate(ev.ratio(new.risk(5), old.risk(5)))), ev.Estimate)
    assert_type(life.risk(5), ev.PrivateCells)
    ev.Monitor(new.risk(5).at_most(0.2), evaluator)


# What these functions return can be named.
arms = ev.frequencies(survey.categorical("arm", ["A", "B"]))
assert_type(arms, ev.Frequencies)
assert_type(arms.private(cost), ev.PrivateFrequencies)
assert_type(arms.by(sex=["f", "m"]).private(cost), ev.PrivateFrequencyCells)
assert_type(rate.on_grid(5).private(cost), ev.PrivateInvertibleFamily[ev.Interval])
assert_type(ev.conformal(survey.bounded("s", 1, 9), 10).on_grid(5), ev.ConformalCalibration)
assert_type(ev.regression(rate.by(sex=["f", "m"]), ["sex"]).private(cost), ev.PrivateRegression)
