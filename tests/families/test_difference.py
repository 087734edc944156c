"""Tests and intervals for the difference between the means of two arms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evalgebra as ev
from evalgebra.algebra.releases import ObservedValue
from evalgebra.data.requested_sums import ONE, Moments
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.betting.strategies import GridBets
from evalgebra.stats.betting.two_means import TwoMeanEvidence
from evalgebra.stats.effect_measures import StraightLine
from evalgebra.stats.noisy_tally import NoisyTally
from evalgebra.testing import check_null
from tests import support
from tests.support import COST, LAWS, PEOPLE, D, answer_from, simulator

ARMS = [part.binary("y") for part in D.partition("arm", ["a", "b"])]
LIFT = ev.difference(*map(ev.mean, ARMS))


def tallies(sizes, ones):
    return {
        Moments(c): np.array([n, k * ONE, k * ONE], float)
        for c, n, k in zip(ARMS, sizes, ones, strict=True)
    }


def outcomes(sizes, rates):
    for ones in np.ndindex(*(n + 1 for n in sizes)):
        yield stats.binom.pmf(ones, sizes, rates).prod(), ones


@pytest.mark.parametrize(
    ("side", "rates"), [("at_most", (0.5, 0.3)), ("at_least", (0.2, 0)), ("equals", (1, 0.8))]
)
def test_the_null_mean_is_at_most_one_at_any_baseline(side, rates):
    sizes = (5, 3)
    (release,) = support.releases(getattr(LIFT, side)(0.2).private(COST))
    exact = [
        (p, release.statistic.compute(tallies(sizes, ones), None))
        for p, ones in outcomes(sizes, rates)
    ]
    assert 0.3 < support.mean_of_scalars(release, exact)[0] <= 1

    test = getattr(LIFT.private(COST), side)(0.2)
    mean_e = mean_by_strategy = 0
    for p, ones in outcomes(sizes, rates):
        observed = {
            r: ObservedValue(r.statistic.compute(tallies(sizes, ones), None))
            for r in support.releases(test)
        }
        mean_e += p * math.exp(test._question.term.log_e(observed))
        mean_by_strategy += p * np.exp(test._question.term.wagers(observed).log_wealth)
    assert 0.3 < mean_e <= 1
    assert mean_by_strategy.max() <= 1 + 1e-9


@pytest.mark.parametrize("law", LAWS)
def test_heavy_noise_does_not_reject_a_true_null(law):
    test, rng = LIFT.private(ev.ZCDP(1e-3), law).at_most(0), np.random.default_rng(0)
    results = [
        answer_from(test, tallies((200, 200), rng.binomial(200, 0.5, 2)), rng) for _ in range(100)
    ]
    assert sum(each.rejects(0.1) for each in results) <= 10


def test_people_with_many_rows_do_not_reject_a_true_null():
    arms = PEOPLE.partition("arm", [0, 1], shared="drop")
    a, b = (ev.mean(arm.bounded("y", 0, 1)) for arm in arms)

    def sample(rng):
        ids = np.repeat(np.arange(20), 30)
        return {"id": ids, "arm": ids % 2, "y": rng.integers(2, size=20)[ids]}

    assert (
        check_null(
            ev.difference(a, b).private(ev.RDP(2, 50)).at_most(0), sample, runs=60
        ).rejection_rate
        <= 0.05
    )


def test_an_ab_test_interval_is_narrow_covers_and_costs_as_much_as_one_arm():
    interval, rng = ev.invert_to_ci(LIFT.private(COST)), np.random.default_rng(0)
    found = [
        answer_from(interval, tallies((10_000,) * 2, rng.binomial(10_000, [0.12, 0.1])), rng)
        for _ in range(10)
    ]
    normal = 2 * 1.96 * math.sqrt((0.12 * 0.88 + 0.1 * 0.9) / 10_000)
    assert all(0.02 in each for each in found)
    assert 1.39 < np.mean([each.high - each.low for each in found]) / normal <= 2.1
    assert interval.cost.rdp(2) == 0.5


def test_the_interval_ends_where_the_tests_stop_rejecting_in_the_columns_units():
    rng = np.random.default_rng(1)
    data = {
        D: {
            "arm": ["a"] * 3000 + ["b"] * 300,
            "y": np.append(rng.uniform(50, 90, 3000), rng.uniform(10, 90, 300)),
        }
    }
    a, b = (ev.mean(part.bounded("y", 10, 90)) for part in D.partition("arm", ["a", "b"]))
    lift, evaluator = ev.difference(a, b).private(COST), simulator(data, COST)
    found = evaluator.run(ev.invert_to_ci(lift))
    assert 10 < found.low < 20 < found.high < 30
    for side, limit, outward in ((lift.at_most, found.low, -0.1), (lift.at_least, found.high, 0.1)):
        assert evaluator.run(side(limit + outward)).rejects(0.025)
        assert not evaluator.run(side(limit - outward)).rejects(0.025)
    assert evaluator.run(a.private(COST)).replayed
    assert lift == ev.difference(a.private(COST), b.private(COST))


@given(st.lists(st.integers(-5, 3000), min_size=4, max_size=4), st.floats(-1, 1))
@settings(max_examples=25)
def test_the_search_over_baselines_is_a_close_lower_bound_on_a_dense_grid(sums, gap):
    a, b = (NoisyTally(tuple(pair), Noise("gaussian", 2), (1, 1)) for pair in (sums[:2], sums[2:]))
    contrast, y = (
        TwoMeanEvidence(a, b, (GridBets(), GridBets())),
        np.linspace(max(0, -gap), 1, 5002)[1:-1],
    )
    x = np.clip(y + gap, 0, 1)
    dense = contrast._min_log_e(np.array([x, x, 1 - y, 1 - y])).min()
    assert contrast.log_e(StraightLine(1, gap)) <= dense + 1e-9
    assert min(sums) < 50 or contrast.log_e(StraightLine(1, gap)) >= dense - 0.05 - 0.01 * abs(
        dense
    )


def test_overlapping_or_mismatched_arms_and_impossible_nulls_are_refused():
    with pytest.raises(ev.InvalidComposition, match="share people"):
        ev.difference(ev.mean(D.binary("y")), ev.mean(ARMS[0]))
    with pytest.raises(ev.InvalidComposition, match="share people"):
        ev.difference(*(ev.mean(PEOPLE.where(arm=arm).binary("y")) for arm in "ab"))
    with pytest.raises(ValueError, match="same bounds"):
        ev.difference(ev.mean(ARMS[0]), ev.mean(ARMS[1].dataset.bounded("y", 0, 2)))
    with pytest.raises(TypeError, match="two raw means"):
        ev.difference(ev.mean(ARMS[0]), ev.mean(ARMS[1]).private(COST))
    with pytest.raises(ValueError, match="outside"):
        LIFT.at_most(1.5)
