"""Tests of ratios and odds ratios of two arms, and of the raw e-value for each effect measure."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import evalgebra as ev
from evalgebra.algebra.releases import ObservedValue
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.betting.convex_minimum import minimum_along_polyline
from evalgebra.stats.betting.strategies import GridBets
from evalgebra.stats.betting.two_means import TwoMeanEvidence
from evalgebra.stats.effect_measures import LogitLink, LogLink
from evalgebra.stats.noisy_tally import NoisyTally
from tests import support
from tests.families.test_difference import ARMS, outcomes, tallies
from tests.support import COST, D, answer_from, simulator

MEANS = [ev.mean(arm) for arm in ARMS]
TRUE_EFFECT = {
    ev.difference: lambda x, y: x - y,
    ev.ratio: lambda x, y: x / y,
    ev.odds_ratio: lambda x, y: x * (1 - y) / (y * (1 - x)),
}
RATIOS = [ev.ratio, ev.odds_ratio]


@pytest.mark.parametrize("measure", RATIOS)
@pytest.mark.parametrize(
    ("side", "rates"), [("at_most", (0.6, 0.2)), ("at_least", (0.9, 0.3)), ("equals", (0.1, 0.7))]
)
def test_the_null_mean_is_at_most_one_on_the_null_boundary(measure, side, rates):
    family, sizes, at = measure(*MEANS), (3, 2), TRUE_EFFECT[measure](*rates)
    (release,) = support.releases(getattr(family, side)(at).private(COST))
    test, raw, mean_e, mean_by_strategy = getattr(family.private(COST), side)(at), 0, 0, 0
    for p, ones in outcomes(sizes, rates):
        counts = tallies(sizes, ones)
        observed = {
            r: ObservedValue(r.statistic.compute(counts, None)) for r in support.releases(test)
        }
        raw += p * math.exp(release.statistic.compute(counts, None)[0])
        mean_e += p * math.exp(test._question.term.log_e(observed))
        mean_by_strategy += p * np.exp(test._question.term.wagers(observed).log_wealth)
    assert 0.3 < raw <= 1
    assert 0.3 < mean_e <= 1
    assert mean_by_strategy.max() <= 1 + 1e-9


@pytest.mark.parametrize("measure", TRUE_EFFECT)
@pytest.mark.parametrize("rates", [(0.0024, 0.002), (0.3, 0.7), (0.9, 0.4)])
@pytest.mark.parametrize("sizes", [(10**8, 10**8), (10**7, 10**8)])
def test_a_huge_sample_rejects_nearby_values_but_not_the_truth(measure, rates, sizes):
    counts = tallies(sizes, np.multiply(sizes, rates).round())
    x, y = rates
    step = 8 * math.sqrt(x * (1 - x) / sizes[0] + x * x * (1 - y) / y / sizes[1])
    for shift in (-step, 0, step):
        at, family = TRUE_EFFECT[measure](x + shift, y), measure(*MEANS)
        (leaf,) = support.statistics(family.equals(at))
        tally = answer_from(family.private(COST).equals(at), counts, np.random.default_rng(0))
        assert (leaf.compute(counts, None)[0] > 3) == tally.rejects() == (shift != 0)


@pytest.mark.parametrize(
    ("measure", "variance"),
    [(ev.ratio, lambda p: (1 - p) / p), (ev.odds_ratio, lambda p: 1 / (p * (1 - p)))],
)
def test_an_interval_covers_and_is_about_twice_as_wide_as_walds(measure, variance):
    rates, rng = np.array([0.12, 0.1]), np.random.default_rng(0)
    interval = ev.invert_to_ci(measure(*MEANS).private(COST))
    found = [
        answer_from(interval, tallies((10_000,) * 2, rng.binomial(10_000, rates)), rng)
        for _ in range(5)
    ]
    wald = 2 * 1.96 * math.sqrt(variance(rates).sum() / 10_000)
    assert all(TRUE_EFFECT[measure](*rates) in each for each in found)
    assert 1.39 < np.mean([math.log(each.high / each.low) for each in found]) / wald <= 2.1


def test_the_interval_ends_where_the_tests_stop_rejecting_with_bounds_above_zero():
    rng = np.random.default_rng(1)
    values = np.append(rng.uniform(50, 90, 3000), rng.uniform(10, 50, 300))
    evaluator = simulator({D: {"arm": ["a"] * 3000 + ["b"] * 300, "y": values}}, COST)
    a, b = (ev.mean(part.bounded("y", 10, 90)) for part in D.partition("arm", ["a", "b"]))
    lift = ev.ratio(a, b).private(COST)
    found = evaluator.run(ev.invert_to_ci(lift))
    assert 1.9 < found.low < 70 / 30 < found.high < 2.9
    for side, limit, outward in (
        (lift.at_most, found.low, -0.01),
        (lift.at_least, found.high, 0.01),
    ):
        assert evaluator.run(side(limit + outward)).rejects(0.025)
        assert not evaluator.run(side(limit - outward)).rejects(0.025)
    assert evaluator.run(ev.difference(a, b).private(COST)).replayed
    with pytest.raises(ValueError, match="outside"):
        lift.at_most(10)


@pytest.mark.parametrize("measure", RATIOS)
def test_a_denominator_that_may_be_zero_gives_an_infinite_upper_limit(measure, tmp_path):
    family = measure(*MEANS)
    for ones, low in ((200, (2, 1000)), (0, (0, 0))):
        data = {D: {"arm": ["a"] * 500 + ["b"] * 500, "y": np.arange(1000) < ones}}
        exact = ev.without_privacy(family, data)
        assert low[0] <= exact.low <= low[1]
        assert exact.high == math.inf
        for null in (family.at_least(0), family.at_least(1e-300), family.at_most(1e300)):
            assert ev.without_privacy(null, data).e <= 1
        assert ev.without_privacy(family.at_most(0), data).rejects() == (ones > 0)
    found = simulator(data, ledger=tmp_path / "l").run(family.private(COST))
    assert "95% CI [0, inf]" in str(found)
    assert ev.audit(tmp_path / "l").results == (found,)


@given(
    st.lists(st.integers(-5, 3000), min_size=4, max_size=4),
    st.floats(-6, 6),
    st.sampled_from([LogLink(), LogLink(1, 400), LogitLink()]),
)
@settings(max_examples=20)
def test_both_searches_give_lower_bounds_on_a_dense_grid(sums, log_at, link):
    a, b = (NoisyTally(tuple(pair), Noise("gaussian", 2), (1, 1)) for pair in (sums[:2], sums[2:]))
    contrast, at = (
        TwoMeanEvidence(a, b, (GridBets(), GridBets())),
        max(math.exp(log_at), link.limits[0]),
    )
    y = np.linspace(link.frontier(at).baselines[0], 1, 2002)[1:-1]
    x = np.clip(link.frontier(at).x_at(y), 0, 1)
    dense = contrast._min_log_e(np.array([x, x, 1 - y, 1 - y])).min()
    assert contrast.log_e(link.frontier(at)) <= dense + 1e-9
    assert dense >= 3 or contrast.lower_bound(link, 3) <= at * (1 + 1e-9)


@pytest.mark.parametrize("odds", [1e-3, 0.5, 2, 1e3])
def test_the_polyline_for_an_odds_ratio_is_nowhere_below_the_curve(odds):
    x, y = LogitLink().frontier(odds).polyline(np.linspace(0, 1, 7))
    fine = np.linspace(0, 1, 1001)
    above = np.interp(fine, y, x) - special.expit(special.logit(fine) + math.log(odds))
    assert above.min() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("rounds", "error"), [(1, 20), (5, 0.1), (27, 1e-4)])
def test_the_minimum_of_convex_mixtures_is_approached_from_below(rounds, error):
    corners = np.random.default_rng(0).normal(0, 20, (4, 30, 5))
    along = np.linspace(0, 1, 4001)[:, None, None, None]
    dense = special.logsumexp(corners[:-1] * (1 - along) + corners[1:] * along, -1).min((0, 1))
    found = minimum_along_polyline(corners, lambda wealth: special.logsumexp(wealth, -1), rounds)
    assert (found <= dense + 1e-12).all()
    assert (found >= dense - error).all()


def test_invalid_ratios_are_refused():
    signed, amounts = ([ev.mean(c.dataset.bounded("y", low, 1)) for c in ARMS] for low in (-1, 0))
    medians = [ev.quantile(c.dataset.bounded("y", 0, 1), 0.5).private(COST) for c in ARMS]
    with pytest.raises(ValueError, match="cannot be negative"):
        ev.ratio(*signed)
    with pytest.raises(TypeError, match="two rates"):
        ev.odds_ratio(*amounts)
    for measure in RATIOS:
        with pytest.raises(TypeError, match="two raw means"):
            measure(*medians)
        with pytest.raises(ev.InvalidComposition, match="share people"):
            measure(MEANS[0], ev.mean(D.binary("y")))
        with pytest.raises(ValueError, match="outside"):
            measure(*MEANS).at_most(-1)
    for allocation in (0, 1, 50, math.nan):
        with pytest.raises(ValueError, match="allocation"):
            ev.ratio(*MEANS, allocation=allocation)
