"""Tests and intervals for one mean: validity, width, and agreement with the paper."""

import csv
import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evalgebra as ev
from evalgebra.data.requested_sums import ONE, LinearBinning, Moments
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.betting import payoffs
from evalgebra.stats.betting.inversion import NULL_MEAN_KNOTS, EvidenceCurve
from evalgebra.stats.betting.strategies import GridBets
from evalgebra.stats.noisy_tally import NoisyTally
from tests import support
from tests.support import COST, LAWS, PEOPLE, D, answer_from, columns, null_mean, people, simulator

Y, X = D.binary("y"), D.bounded("y", 10, 20)


def test_all_76_rows_of_the_papers_tables_are_reproduced():
    lines = Path(__file__).with_name("paper_tables.csv").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if line[0] != "#"))
    assert len(rows) == 76
    for row in rows:
        p = ev.to_p(ev.mean(Y).equals(0.5, bets=ev.Bets.uniform(float(row["c"]))))
        ours = ev.without_privacy(p, {D: {"y": np.arange(1000) < int(row["ones_of_1000"])}}).p
        assert ours == pytest.approx(float(row["inverse_e"]), rel=0.005, abs=0)


def test_binning_lowers_the_papers_product_only_slightly():
    values = np.random.default_rng(0).uniform(10, 20, 200)
    wealth = [
        mp.fprod(1 + bet * ((v - 10) / 10 - 0.4) for v in values)
        for bet in np.linspace(0, 0.5 / 0.4, 7)
    ]
    ours = ev.without_privacy(
        ev.mean(X).at_most(14, bets=ev.Bets.uniform(0.5, 7)), {D: {"y": values}}
    )
    assert 0 < float(mp.log(mp.fsum(wealth) / 7)) - ours.log_e < 1e-3


def routes(family, side, at, cost, law, bets=None):
    """The test made private in two ways: as one noisy log e-value, and from a noisy tally."""
    return {
        "leaf": getattr(family, side)(at, bets=bets).private(cost, law),
        "tally": getattr(family.private(cost, law), side)(at, bets=bets),
    }


NULLS = {
    "binary": (Y, 0.3, columns([0, 1], [0.7, 0.3], 8)),
    "rare": (Y, 0.01, columns([0, 1], [0.99, 0.01], 8)),
    "bounded": (X, 13.7, columns([5, 13, 99], [0.35, 0.4, 0.25], 5)),
    "off the fixed point": (X, 10 + 10 / 3, columns([10 + 10 / 3], [1], 300)),
    "missing": (Y, 0.5, columns([0, 1, None], [0.3, 0.3, 0.4], 5)),
    "people": (PEOPLE.binary("y"), 0.5, people([[1] * 9, [0], [0, 1]], [0.4, 0.4, 0.2], 4)),
}
COSTS = [
    (COST, "gaussian"),
    (COST, "laplace"),
    (ev.ZCDP(1), "gaussian"),
    (ev.PureDP(2), "laplace"),
    (ev.ApproxDP(4, 1e-3), "gaussian"),
]


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("side", ["at_most", "at_least", "equals"])
@pytest.mark.parametrize("size", [None, 50])
def test_the_null_mean_is_at_most_one(null, side, size):
    column, at, tables = NULLS[null]
    for cost, law in COSTS:
        for route, test in routes(ev.mean(column, size), side, at, cost, law).items():
            assert 0.2 < null_mean(test, tables) <= 1 + 1e-9, (route, cost, law)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("route", ["leaf", "tally"])
def test_the_bias_correction_gives_a_mean_of_exactly_one_at_the_null_boundary(law, route):
    test = routes(ev.mean(Y), "equals", 0.3, COST, law, ev.Bets.uniform(0.1))[route]
    assert null_mean(test, NULLS["binary"][2]) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("truth", [0.25, 0.3, 0.5])
def test_a_grid_intervals_e_value_is_valid_for_every_mean_in_it(law, truth):
    (release,) = support.releases(ev.mean(Y).on_grid(4).private(ev.RDP(2, 2), law))
    outcomes = [
        (p, support.exact(release.statistic, t)) for p, t in columns([0, 1], [1 - truth, truth], 30)
    ]
    means = support.mean_of_scalars(release, outcomes)
    assert 0.3 < means[1] <= 1
    assert means[3] > 1 or truth == 0.5


@given(st.floats(0, 1), st.floats(1e-9, 0.99), st.floats(0, 1))
def test_payoffs_never_exceed_the_log_of_the_bet(theta, stake, y):
    bet = np.array(stake / max(theta, 1e-4))
    with mp.workdps(50):
        true = mp.log1p(mp.mpf(float(bet)) * (mp.mpf(y) - theta))
    for payoff, features in (
        (payoffs.linear_payoffs, [1 - y, y]),
        (payoffs.quadratic_payoffs, [(1 - y) ** 2, 2 * y * (1 - y), y * y]),
    ):
        terms = np.array(payoff(np.array(theta), bet)) * features
        assert terms.sum() <= true + 1e-14 * (np.abs(terms).sum() + bet)


@pytest.mark.parametrize("theta", [1e-5, 0.1391, 0.507, 0.9993])
def test_the_curve_between_knots_is_an_e_value(theta):
    def e(ones):
        tally = NoisyTally((40 - ones, ones), Noise("gaussian", 0), (1, 1))
        return math.exp(
            EvidenceCurve(tally, GridBets()).min_log_e(np.array([theta]), np.array([theta]))[0]
        )

    assert 0.97 < sum(stats.binom.pmf(k, 40, theta) * e(k) for k in range(41)) <= 1


@given(
    st.lists(st.floats(-30, 300), min_size=2, max_size=3), st.sampled_from(LAWS), st.floats(0.1, 10)
)
def test_a_bound_excludes_only_what_is_rejected_even_when_noise_bends_the_curve(sums, law, scale):
    tally = NoisyTally(tuple(sums), Noise(law, scale), (1,) * len(sums))
    curve = EvidenceCurve(tally, GridBets())
    bound = curve.lower_bound(3.0)
    below = np.concatenate([np.linspace(0, bound, 300), NULL_MEAN_KNOTS * bound]) * (1 - 1e-9)
    assert bound == 0 or curve.min_log_e(below, below).min() >= 3 - 1e-6


def binary_tallies(size, truth, rng):
    ones = rng.binomial(size, truth)
    return {
        Moments(Y): np.array([size, ones * ONE, ones * ONE], float),
        LinearBinning(Y, 1): np.array([size - ones, ones], float) * ONE,
    }


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("size", [100, 10_000, 1_000_000])
@pytest.mark.parametrize("route", ["tally", "sized", "grid"])
def test_intervals_cover_at_grid_points_and_near_the_bounds(law, size, route):
    family = {
        "tally": ev.mean(Y),
        "sized": ev.mean(Y, size),
        "grid": ev.mean(Y).on_grid(10, bets=ev.Bets.uniform(0.2, 20)),
    }[route]
    interval, rng = ev.invert_to_ci(family.private(COST, law)), np.random.default_rng(size)
    truths = [0, 1e-3, 0.1, 0.5, 0.999, 1] * 20
    misses = sum(t not in answer_from(interval, binary_tallies(size, t, rng), rng) for t in truths)
    assert misses <= 0.05 * len(truths)


@pytest.mark.parametrize("law", LAWS)
def test_intervals_cover_when_the_noise_dominates(law):
    interval, rng = (
        ev.invert_to_ci(ev.mean(Y, 1000).private(ev.ZCDP(1e-4), law)),
        np.random.default_rng(0),
    )
    found = [answer_from(interval, binary_tallies(1000, 0.3, rng), rng) for _ in range(200)]
    assert sum(0.3 not in each for each in found) <= 10
    assert np.median([each.high - each.low for each in found]) < 0.9


@pytest.mark.parametrize(
    ("law", "expected_size", "target"),
    [
        (stats.bernoulli(0.139), None, 1.85),
        (stats.bernoulli(0.139), 10_000, 1.42),
        (stats.beta(2, 8), None, 1.95),
        (stats.beta(2, 8), 10_000, 1.68),
    ],
)
def test_the_width_relative_to_the_normal_interval_meets_its_target(law, expected_size, target):
    column = Y if law.dist.name == "bernoulli" else D.bounded("y", 0, 1)
    interval = ev.invert_to_ci(ev.mean(column, expected_size).private(COST))
    found = [
        simulator({D: {"y": law.rvs(10_000, random_state=s)}}, seed=s).run(interval)
        for s in range(25)
    ]
    assert sum(law.mean() not in each for each in found) <= 1
    assert (
        1.38
        < np.mean([each.high - each.low for each in found]) / (2 * 1.96 * law.std() / 100)
        <= target
    )


@pytest.mark.parametrize("truth", [1e-4, 0.139, 0.5])
def test_resolution_does_not_limit_the_width_at_a_hundred_million(truth):
    rng = np.random.default_rng(0)
    found = answer_from(
        ev.invert_to_ci(ev.mean(Y).private(COST)), binary_tallies(10**8, truth, rng), rng
    )
    assert truth in found
    assert found.high - found.low < 2 * (2 * 1.96 * math.sqrt(truth * (1 - truth) / 1e8))


@pytest.mark.parametrize("guess", [1, 10**9])
def test_a_wrong_expected_size_costs_only_width(guess):
    values = np.random.default_rng(0).uniform(18, 20, 5000)
    found = simulator({D: {"y": values}}).run(ev.invert_to_ci(ev.mean(X, guess).private(COST)))
    assert 18.9 < found.low < 19 < found.high < 19.1


def test_an_empty_table_gives_the_whole_range_and_a_grid_can_give_an_empty_interval():
    assert ev.without_privacy(ev.mean(X), {D: {"y": []}}).pieces == ((10, 20),)
    always_rejects = ev.custom_family(
        lambda y, t: 9.0, Y, bounds=(0, 1), log_sensitivity=1, lipschitz=0, null="n", name="f"
    )
    empty_interval = ev.without_privacy(always_rejects.on_grid(3), {D: {"y": []}})
    assert empty_interval.empty
    assert math.isnan(empty_interval.low)
    assert 0.5 not in empty_interval


def test_the_two_sides_mirror_each_other_and_the_bounds_can_be_tested():
    data, flipped = {D: {"y": [1] * 9 + [0] * 2}}, {D: {"y": [0] * 9 + [1] * 2}}
    for at in (0, 0.25, 1):
        below = ev.without_privacy(ev.mean(Y).at_most(at), data)
        assert below.log_e == pytest.approx(
            ev.without_privacy(ev.mean(Y).at_least(1 - at), flipped).log_e
        )
        assert below.rejects(0.05) == (at < 1)


def test_the_papers_bets_that_see_the_current_value_are_not_valid():
    bets = np.linspace(-1, 1, 401)

    def as_printed(values):
        wealth = np.cumprod(1 + bets * (np.array(values)[:, None] - 0.5), axis=0)
        return np.prod(1 + wealth @ bets / wealth.sum(axis=1) * (np.array(values) - 0.5))

    assert np.mean(
        [as_printed([k >> i & 1 for i in range(10)]) for k in range(1024)]
    ) == pytest.approx(1.83, abs=0.02)


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: ev.mean(X).at_most(0.5), ValueError, "outside"),
        (lambda: ev.mean(X).private(COST).equals(21), ValueError, "outside"),
        (lambda: ev.mean(Y).at_least(math.nan), ValueError, "NaN"),
        (lambda: ev.mean(Y).at_most(0.1, bets=0.2), TypeError, "Bets.uniform"),
        (lambda: ev.mean(D.numeric("y")), TypeError, "bounded"),
        (lambda: ev.mean(Y, expected_size=0), ValueError, "expected_size"),
        (lambda: ev.mean(Y).on_grid(10**9), ValueError, "10,000"),
        (lambda: ev.Bets.uniform(1), ValueError, "between 0 and 1"),
        (lambda: ev.invert_to_ci(ev.mean(Y), confidence=95), ValueError, "confidence"),
    ],
)
def test_bad_arguments_name_their_cause(build, error, cause):
    with pytest.raises(error, match=cause):
        build()
