import math

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.testing import check_null
from tests.support import COST, D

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
