"""Forecasts for approximate answers agree with textbook formulas and with simulated rows."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import evalgebra as ev
from evalgebra.algebra.results.result import Origin
from evalgebra.planning.population import Population
from evalgebra.planning.simulation import Simulation
from evalgebra.tables.tally import tally
from tests.support import D, simulator

Y, AMOUNT, TIME, DIED = D.binary("y"), D.bounded("v", 0, 20), D.numeric("t"), D.binary("died")
WEIGHT, X = D.bounded("w", 0, 5), ev.Continuous(-3, 3)
ARMS, NO_NOISE, COST = {"arm": [0, 1]}, ev.PureDP(1000), ev.PureDP(1)
Z = stats.norm.ppf(0.975) + stats.norm.ppf(0.8)
LIFE = ev.survival(TIME, DIED, range(6)).by(ARMS)
TRUTH = {
    Y: lambda cell: expit(-1 + 0.3 * cell["arm"] + 0.3 * cell["x"]),
    AMOUNT: lambda cell: stats.gamma(4, scale=1 + 0.1 * cell["arm"] + 0.1 * cell["w"]),
    TIME: lambda cell: stats.expon(scale=5 * math.exp(0.3 * cell["arm"] - 0.2 * cell.get("x", 0))),
    "arm": [0.6, 0.4],
}
COVARIATE = {"x": lambda cell: stats.norm(0.5 * cell["arm"])}
CENSORING = {"censoring": lambda cell: stats.uniform(1, 6 + 3 * cell["arm"])}
WEIGHTS = {WEIGHT: stats.lognorm(0.5)}


def rows(rng, size, with_slope=True):
    arm, w = 1 * (rng.random(size) < 0.4), np.minimum(rng.lognormal(0, 0.5, size), 5)
    x = np.clip(rng.normal(0.5 * arm), -3, 3)
    event = rng.exponential(5 * np.exp(0.3 * arm - 0.2 * x * with_slope))
    censored = rng.uniform(1, 7 + 3 * arm)
    y, v = rng.random(size) < expit(-1 + 0.3 * arm + 0.3 * x), rng.gamma(4, 1 + 0.1 * (arm + w))
    times = {"t": np.minimum(event, censored), "died": event <= censored}
    return {"arm": arm, "w": w, "x": x, "y": y, "v": v, **times}


FIT = ev.logistic(ev.mean(Y).by(arm=[0, 1], x=X), ["arm", "x"])
WEIGHTED = ev.mean(AMOUNT, weights=WEIGHT).by(ARMS)
COX = ev.cox(ev.survival(TIME, DIED, range(6)).by(arm=[0, 1], x=X), ["arm", "x"])
CASES = {
    "odds ratio": (FIT.exp()["arm=1"], COVARIATE, 1500),
    "joint test": (FIT.test("x"), COVARIATE, 500),
    "weighted": (ev.difference(WEIGHTED.cell(arm=1), WEIGHTED.cell(arm=0)), WEIGHTS, 3000),
    "cox": (COX["x"], COVARIATE | CENSORING, 900),
    "log-rank": (LIFE.log_rank("arm"), CENSORING, 600),
    "curves": (LIFE, CENSORING, 600),
}


@pytest.mark.parametrize("case", ["odds ratio", "weighted", "cox", "curves"])
def test_a_drawn_tally_has_the_mean_and_the_spread_of_one_from_rows(case):
    question, extra_truth, _ = CASES[case]
    (statistic,) = set(ev.approximate(question)._question.sources)
    request = statistic.requests[0]
    population, rng = Population([statistic], TRUTH | extra_truth), np.random.default_rng(0)
    (real,) = tally(rows(rng, 200_000, "x" in extra_truth), [request]).values()
    drawn = np.array([population.draw({D: 200_000}, rng)[request] for _ in range(200)])
    assert np.abs((real - drawn.mean(0)) / np.maximum(drawn.std(0), 1)).max() < 4.5
    small = np.array(
        [tally(rows(rng, 2_000, "x" in extra_truth), [request])[request] for _ in range(200)]
    )
    assert 10 * small.std(0).sum() == pytest.approx(drawn.std(0).sum(), rel=0.1)


@pytest.mark.parametrize("case", CASES)
def test_a_forecast_matches_runs_on_simulated_rows(case):
    question, extra_truth, size = CASES[case]
    expr, rng = ev.approximate(question.private(COST)), np.random.default_rng(0)
    expected = ev.forecast(expr, TRUTH | extra_truth, size)
    tables = (rows(rng, size, "x" in extra_truth) for _ in range(30 if case == "curves" else 150))
    found = [simulator({D: table}, seed=seed).run(expr) for seed, table in enumerate(tables)]
    assert "is approximate" in repr(expected)
    if case != "curves":
        assert 0.2 < expected.power < 0.9
        assert expected.power == pytest.approx(np.mean([r.p <= 0.05 for r in found]), abs=0.11)
    if not isinstance(found[0], ev.PValue):
        widths = [[r.high - r.low for r in (t if case == "curves" else [t])] for t in found]
        assert expected.width == pytest.approx(np.median(widths, axis=0).max(), rel=0.08)


def test_the_log_rank_test_needs_the_events_of_schoenfelds_formula():
    truth = {TIME: lambda cell: stats.expon(scale=10 / 0.75 ** cell["arm"])}
    events = 1 - (math.exp(-0.5) + math.exp(-0.375)) / 2
    size = ev.sample_size(ev.approximate(LIFE.log_rank("arm").private(NO_NOISE)), truth, power=0.8)
    assert size * events == pytest.approx(4 * Z**2 / math.log(0.75) ** 2, rel=0.08)


def test_a_logistic_slope_needs_the_size_of_hsiehs_formula():
    slope = ev.approximate(ev.logistic(ev.mean(Y).by(x=X).private(NO_NOISE), ["x"])["x"])
    truth, information = {Y: lambda cell: expit(-1 + 0.2 * cell["x"])}, expit(1) * expit(-1)
    size = ev.sample_size(slope, truth, power=0.8)
    assert size == pytest.approx(Z**2 / (information * 0.2**2), rel=0.08)
    size = ev.sample_size(slope, truth, width=0.02)
    assert size == pytest.approx((3.92 / 0.02) ** 2 / information, rel=0.04)


def test_a_weighted_mean_loses_precision_by_kishs_design_effect():
    expr = ev.approximate(ev.mean(Y, weights=WEIGHT).private(NO_NOISE))
    expected = ev.forecast(expr, {Y: 0.2, "w": stats.uniform(0, 5)}, 10_000)
    assert expected.width == pytest.approx(3.92 * math.sqrt(0.16 * 4 / 3 / 10_000), rel=0.02)
    assert "not to depend on w" in repr(expected)
    assert "default, w is taken to follow norm(loc=2.5, scale=0.833)" in repr(
        ev.forecast(expr, 0.2, 100)
    )


def test_a_weighted_mean_and_a_ratio_are_centred_on_the_truth():
    weight = D.bounded("w", 1, 5)
    truth = {Y: lambda person: person["w"] / 10, weight: stats.uniform(1, 4)}
    weighted, ratio = ev.mean(Y, weights=weight), ev.ratio(ev.mean(Y), ev.mean(weight))
    for question, value in [(weighted, (9 + 16 / 12) / 30), (ratio, 0.1)]:
        simulation = Simulation(ev.approximate(question.private(COST)), truth, 0.05)
        origin = Origin(simulation.question, simulation.expected_run({D: 10**6}).observed)
        assert simulation.question.answer(origin).value == pytest.approx(value, rel=1e-3)


def test_an_exact_risk_has_the_same_forecast_as_the_equivalent_rate():
    risk = ev.estimate(ev.survival(TIME, DIED, range(6)).private(NO_NOISE).risk(3))
    rate = ev.estimate(ev.mean(Y).private(NO_NOISE))
    expected = ev.forecast(risk, stats.expon(scale=10), 5000)
    assert expected.width == pytest.approx(ev.forecast(rate, 0.2592, 5000).width, rel=0.02)
    assert expected.assumptions == ("Nobody is taken to be censored before the last edge.",)


@pytest.mark.parametrize("goal", [{"power": 0.8}, {"width": 0.4}])
def test_the_least_cost_of_a_hazard_ratio_meets_its_goal(goal):
    def make(cost):
        return ev.approximate(ev.cox(LIFE.private(cost), ["arm"])["arm=1"])

    expected = ev.forecast(make(ev.least_cost(make, TRUTH, 1500, **goal)), TRUTH, 1500)
    ((figure, target),) = goal.items()
    assert getattr(expected, figure) == pytest.approx(target, rel=0.07)


@pytest.mark.parametrize(
    ("question", "truth", "cause"),
    [
        (LIFE, 0.3, "must be a distribution"),
        (LIFE, stats.norm(1, 2), "not negative"),
        (LIFE, TRUTH | {"censoring": 0.2}, "censoring must be a distribution"),
        (LIFE, TRUTH | {DIED: 0.2}, "under 'censoring'"),
        (FIT, TRUTH | CENSORING, "name 'censoring'"),
        (FIT, TRUTH | {"x": [0.5, 0.5]}, "must be a distribution"),
        (FIT, TRUTH | {"x": stats.norm(50, 10)}, "outside its bounds"),
        (FIT, lambda cell: cell["age"], r"'age', and is given only \['arm', 'x'\]"),
        (FIT, lambda cell: cell["x"], "from 0 to 1"),
    ],
)
def test_a_bad_assumption_is_refused(question, truth, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Simulation(ev.approximate(question.private(COST)), truth, 0.05)


def test_asking_for_the_power_of_a_whole_table_is_refused():
    with pytest.raises(ValueError, match=r"fit\[term\]"):
        ev.sample_size(ev.approximate(FIT.private(COST)), TRUTH, power=0.8)


def test_the_power_of_an_estimate_is_plotted():
    pytest.importorskip("matplotlib")
    gap = ev.difference(*(LIFE.private(COST).cell(arm=arm).at(3) for arm in (1, 0)))
    axes = ev.plot_power(ev.approximate(gap), TRUTH, sizes=[1000])
    assert list(axes.lines[0].get_ydata()) == [ev.forecast(ev.approximate(gap), TRUTH, 1000).power]
    assert "no effect" in axes.get_xlabel()
