"""Forecasts, sample sizes and least costs agree with simulations and with classical formulas."""

import io
import math

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.planning import progress_display
from evalgebra.planning.fast_power_approximation import QuadraticSurrogate
from evalgebra.planning.simulation import Simulation
from evalgebra.testing import check_null
from tests.support import COST, PEOPLE, D, simulator

Y, X = D.binary("y"), D.bounded("y", 0, 1)
CASES = {
    "tally": (ev.mean(Y).private(COST).at_most(0.1), stats.bernoulli(0.13), 1000),
    "leaf": (
        ev.mean(X).at_least(0.3, bets=ev.Bets.uniform(0.3, 10)).private(ev.PureDP(1)),
        stats.norm(0.2, 0.3),
        150,
    ),
    "quantile": (
        ev.quantile(X, 0.5, [0.1, 0.2]).private(COST).at_most(0.15),
        stats.beta(2, 6),
        300,
    ),
    "ratio": (
        ev.likelihood_ratio(D.numeric("y"), stats.poisson(3), stats.poisson(3.3)).private(COST),
        stats.poisson(3.3),
        250,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_planned_power_is_the_power_on_real_rows(case):
    test, truth, size = CASES[case]
    simulated = check_null(
        test, lambda rng: {"y": truth.rvs(size, random_state=rng)}, runs=1500
    ).rejection_rate
    assert 0.1 < simulated < 0.9
    assert ev.forecast(test, truth, size).power == pytest.approx(simulated, abs=0.05)


def test_privacy_lowers_the_growth_rate_by_the_bias_over_the_size():
    def log_e(heads):
        return np.log(0.5 + heads).sum()

    test = ev.custom(log_e, Y, log_sensitivity=1, null="fair", name="f").private(COST)
    expected = ev.forecast(test, 0.8, 50)
    assert expected.growth_rate_without_privacy == pytest.approx(
        0.8 * math.log(1.5) + 0.2 * math.log(0.5), abs=0.01
    )
    assert expected.growth_rate_without_privacy - expected.growth_rate == pytest.approx(
        1 / 50, rel=0.15
    )


def test_sample_sizes_reach_their_targets():
    test, truth, _ = CASES["tally"]
    assert ev.forecast(
        ev.to_p(test), 0.13, ev.sample_size(test, truth, power=0.8)
    ).power == pytest.approx(0.8, abs=0.04)
    size = ev.sample_size(ev.invert_to_ci(ev.mean(Y).private(COST)), 0.139, width=1e-3)
    assert size == pytest.approx(0.139 * 0.861 * (2 * 1.96 * 1.8 / 1e-3) ** 2, rel=0.1)


def test_each_column_and_slice_can_have_its_own_truth_and_size():
    a, b = (part.binary("y") for part in D.partition("k", [0, 1]))
    test = ev.mean(a).private(COST).at_most(0.5) * ev.mean(b).private(COST).at_most(0.5)
    assert ev.forecast(test, {a: 0.6, b: 0.5}, {a.dataset: 3000, b.dataset: 10}).power > 0.99
    assert ev.forecast(test, {a: 0.5, b: 0.6}, {a.dataset: 3000, b.dataset: 10}).power < 0.05
    with pytest.raises(ValueError, match="says nothing"):
        ev.forecast(test, {a: 0.5}, 10)


@pytest.mark.parametrize(
    ("plan", "error", "cause"),
    [
        (lambda test: ev.sample_size(test, 0.05, power=0.8), ValueError, "outside the null"),
        (lambda test: ev.sample_size(test, 0.2, width=0.1), ValueError, "power="),
        (lambda test: ev.forecast(test, 2, 10), ValueError, "rate"),
        (lambda test: ev.forecast(test, 0.2, 0), ValueError, "size"),
        (lambda test: ev.forecast(ev.e_bh([test]), 0.2, 10), TypeError, "test or an interval"),
    ],
)
def test_bad_plans_name_their_cause(plan, error, cause):
    with pytest.raises(error, match=cause):
        plan(CASES["tally"][0])


NEW, OLD = (part.binary("y") for part in D.partition("k", [0, 1]))
ARMS = ev.mean(NEW).private(ev.PureDP(1)), ev.mean(OLD).private(ev.PureDP(1))
RATES = {NEW: 0.2, OLD: 0.1}


def on_rows(expr, size, runs):
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], size)
    tables = ({"k": arm, "y": rng.random(2 * size) < 0.2 - 0.1 * arm} for _ in range(runs))
    return [simulator({D: table}, seed=seed).run(expr) for seed, table in enumerate(tables)]


@pytest.mark.parametrize(
    ("measure", "ask"),
    [(ev.difference, ev.estimate)]
    + [(m, ask) for m in (ev.ratio, ev.odds_ratio) for ask in (ev.estimate, ev.invert_to_ci)],
)
def test_a_comparison_has_the_planned_width_on_real_rows(measure, ask):
    expr, goal = ask(measure(*ARMS)), 0.04 if measure is ev.difference else 0.8
    found = on_rows(expr, ev.sample_size(expr, RATES, width=goal), runs=9)
    assert np.median([each.high - each.low for each in found]) == pytest.approx(goal, rel=0.1)


def test_plans_are_unchanged_since_the_first_version():
    gap, rates = ev.invert_to_ci(ev.difference(*ARMS)), {NEW: 0.3, OLD: 0.2}
    assert ev.sample_size(gap, rates, width=0.1) == 1968
    assert ev.sample_size(ARMS[0].at_most(0.1), 0.15, power=0.8) == 708
    assert ev.sample_size(ev.invert_to_ci(ARMS[0]), 0.15, width=0.05) == 2528
    assert ev.forecast(ARMS[0].at_most(0.1), 0.13, 1000).power == pytest.approx(0.402866242)


def test_a_ratio_whose_denominator_may_be_zero_is_forecast_as_unbounded():
    expr = ev.invert_to_ci(ev.ratio(*ARMS))
    expected = ev.forecast(expr, RATES, 10)
    assert (expected.width, "no bound" in repr(expected)) == (math.inf, True)
    with pytest.raises(ValueError, match="no size"):
        ev.sample_size(expr, {NEW: 0.2, OLD: 0}, width=1)


@pytest.mark.parametrize(("side", "null", "power"), [("equals", 0, 0.8), ("at_least", 0.2, 0.6)])
def test_a_fixed_sample_difference_has_the_power_that_was_asked_for(side, null, power):
    test = ev.to_p(getattr(ev.difference(*ARMS), side)(null), sharp=True)
    rates = {NEW: 0.3, OLD: 0.2}
    simulation = Simulation(test, rates, 0.05)
    sizes = simulation.sizes(ev.sample_size(test, rates, power=power))
    assert np.mean(list(simulation.rejections(sizes, 1000))) == pytest.approx(power, abs=0.04)


@pytest.mark.parametrize(("side", "null"), [("equals", 0.1), ("at_most", 0.2), ("at_least", 0)])
def test_no_size_rejects_a_true_null_about_a_difference(side, null):
    test = ev.to_p(getattr(ev.difference(*ARMS), side)(null), sharp=True)
    with pytest.raises(ValueError, match="no size up to"):
        ev.sample_size(test, {NEW: 0.3, OLD: 0.2}, power=0.8)


def test_a_fixed_sample_test_needs_about_the_classical_size():
    test = ev.to_p(ev.mean(Y).private(ev.PureDP(10)).equals(0.5), sharp=True)
    size = ev.sample_size(test, 0.52, power=0.8)
    assert size == pytest.approx((1.96 + 0.84) ** 2 * 0.25 / 0.02**2, rel=0.12)
    expected = ev.forecast(test, 0.52, size)
    assert (expected.power, "grows" in repr(expected)) == (pytest.approx(0.8, abs=0.04), False)


@pytest.mark.parametrize(
    ("test", "size"),
    [
        (ev.difference(*ARMS).at_most(0), 300),
        (ev.to_p(ARMS[0].equals(0.2), sharp=True), 300),
        (ev.to_p(ARMS[0].at_most(0.1), sharp=True), 50),
    ],
)
def test_the_surrogate_decides_as_the_test_itself_does(test, size):
    simulation = Simulation(test, RATES, 0.05)
    sizes = simulation.sizes(size)
    exact = np.array([simulation.score(run) >= 0 for run in simulation.runs(sizes, 300)])
    assert 0 < exact.mean() < 0.8
    assert (exact != list(simulation.rejections(sizes, 300))).sum() <= 2


def test_the_surrogate_computes_a_score_that_it_cannot_fit():
    surrogate, points = QuadraticSurrogate(), np.random.default_rng(0).normal(size=(300, 2))
    scores = np.sin(40 * points[:, 0])
    found = [surrogate.is_positive(x, lambda s=s: s) for x, s in zip(points, scores, strict=True)]
    assert np.mean(found == (scores >= 0)) > 0.98


def test_a_table_is_planned_by_its_widest_row():
    shares = ev.estimate(ev.frequencies(D.categorical("c", [1, 2, 3])).private(ev.PureDP(10)))
    width = ev.forecast(shares, [0.05, 0.45, 0.5], 40_000).width
    assert width == pytest.approx(2 * 1.96 * 0.5 / 200, rel=0.1)


def test_the_least_cost_reaches_the_target_and_a_little_less_does_not():
    def make(cost):
        return ev.estimate(ev.mean(Y).private(cost))

    cost = ev.least_cost(make, 0.1, 5000, width=0.03)
    enough, short = (
        ev.forecast(make(ev.PureDP(cost.epsilon * k)), 0.1, 5000).width for k in (1.05, 0.8)
    )
    assert enough < 0.03 < short
    with pytest.raises(ValueError, match="more units"):
        ev.least_cost(make, 0.1, 50, width=0.03)
    with pytest.raises(TypeError, match="lambda cost"):
        ev.least_cost(make(cost), 0.1, 5000, width=0.03)


def test_the_least_cost_of_a_test_gives_its_power():
    def make(cost):
        return ev.mean(Y).private(cost).at_most(0.1)

    cost = ev.least_cost(make, 0.15, 3000, power=0.8)
    assert ev.forecast(make(cost), 0.15, 3000).power == pytest.approx(0.82, abs=0.05)


def test_a_forecast_with_a_unit_says_that_it_assumes_one_row_per_person():
    by_row, by_person = (ev.estimate(ev.mean(d.binary("y")).private(COST)) for d in (D, PEOPLE))
    assert "row" not in repr(ev.forecast(by_row, 0.1, 100))
    assert "one row" in repr(ev.forecast(by_person, 0.1, 100))


@pytest.mark.parametrize("size", [500, 10**8])
def test_growth_without_privacy_is_that_of_the_unclamped_ratio(size):
    ratio = ev.likelihood_ratio(D.numeric("y"), stats.norm(0, 1), stats.norm(1, 1))
    expected = ev.forecast(ratio.private(ev.PureDP(0.1)), stats.norm(1, 1), size)
    assert expected.growth_rate_without_privacy == pytest.approx(0.5, rel=0.02)
    assert expected.growth_rate < 0.1


def test_a_formula_is_planned_by_the_distribution_of_its_value():
    plain, derived = (
        ev.estimate(ev.mean(D.binary(each)).private(COST)) for each in ("y", ev.col("bmi") >= 30)
    )
    assert ev.forecast(derived, 0.3, 500).width == ev.forecast(plain, 0.3, 500).width


def test_cells_have_the_planned_width_which_grows_with_their_number():
    def gap(strata):
        cells = ev.mean(Y).by(k=[0, 1], s=range(strata)).private(ev.PureDP(1))
        return ev.estimate(ev.difference(cells.adjusted(k=1), cells.adjusted(k=0)))

    truth = {Y: lambda cell: 0.05 + 0.4 * cell["k"], "k": [0.8, 0.2]}
    few, many = (ev.forecast(gap(strata), truth, 50_000) for strata in (2, 40))
    rng = np.random.default_rng(0)
    k = rng.random(50_000) < 0.2
    table = {
        "k": 1 * k,
        "s": rng.integers(2, size=50_000),
        "y": rng.random(50_000) < 0.05 + 0.4 * k,
    }
    real = simulator({D: table}).run(gap(2))
    assert few.width == pytest.approx(real.high - real.low, rel=0.03)
    assert many.width > 1.1 * few.width
    assert many.assumptions[0].endswith("spread evenly by s.")
    with pytest.raises(ValueError, match="classifies no cells"):
        ev.forecast(gap(2), truth | {"K": [0.5, 0.5]}, 100)


def test_a_ratio_within_one_slice_needs_the_joint_distribution_of_its_columns():
    ratio = ev.ratio(ev.mean(Y), ev.mean(D.bounded("w", 0, 2))).private(COST)
    with pytest.raises(ValueError, match="synthetic table"):
        ev.forecast(ev.estimate(ratio), 0.2, 100)


@pytest.mark.parametrize("terminal", [True, False])
def test_long_planning_shows_progress_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: terminal)
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress_display, "DELAY", 0)
    ev.sample_size(ev.estimate(ARMS[0]), 0.2, width=0.1)
    shown = stream.getvalue()
    erased = shown.endswith("\x1b[2K")
    assert ("Planning: 4,096 units" in shown, erased) == (terminal, terminal)
    assert terminal or not shown
