"""Tests of the weighted mean, and of the ratio of two means of the same people."""

import math

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.models.ratio_of_means import fixed_sample_lower_limit, linearised_ratio, odds
from tests.cells.scenarios import LAPLACE, joint_tally
from tests.support import (
    COST,
    LAWS,
    PEOPLE,
    D,
    exact,
    null_mean,
    plausibly_at_most,
    samples,
    simulator,
    statistics,
)

CASES = {
    "independent": ([(0, 0), (0, 1), (1, 0), (1, 1)], [0.25] * 4, 20_000, LAPLACE),
    "a few very large values": (
        [(0, 0.05), (0.05, 0.05), (1, 0.2)],
        [0.9, 0.098, 0.002],
        5000,
        LAPLACE,
    ),
    "rare failures": ([(0.9, 0.9), (0, 1)], [0.99, 0.01], 2000, Noise("laplace", 0.1)),
    "heavy noise": ([(0.1, 0.3), (0.6, 0.4)], [0.5, 0.5], 20_000, Noise("gaussian", 80)),
    "few people": ([(0, 1), (1, 0.5)], [0.7, 0.3], 25, LAPLACE),
}


def clicks_per_visit(data):
    return ev.ratio(ev.mean(data.bounded("a", 0, 4)), ev.mean(data.bounded("b", 1, 5)))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("side", ["at_most", "at_least"])
@pytest.mark.parametrize("probabilities", [(0.5, 0.3, 0.2), (0.02, 0.03, 0.95)])
def test_the_null_mean_is_at_most_one(law, side, probabilities):
    atoms = [(0, 5), (4, 1), (1.3, 2.2)]
    numerator, denominator = np.array(probabilities) @ atoms
    tables = [
        (p, dict(zip("ab", map(list, zip(*rows, strict=True)), strict=True)))
        for p, rows in samples(atoms, probabilities, 4)
    ]
    family = clicks_per_visit(D).private(ev.RDP(2, 2), law)
    assert 0.8 < null_mean(getattr(family, side)(numerator / denominator), tables) <= 1 + 1e-6


@pytest.mark.parametrize("name", CASES)
def test_both_fixed_sample_limits_cover(name):
    (pairs, probabilities, size, noise), rng = CASES[name], np.random.default_rng(0)
    numerator, denominator = np.array(probabilities) @ pairs
    misses, truth = np.zeros(4), numerator / denominator
    for _ in range(60):
        tally = joint_tally(pairs, rng.multinomial(size, probabilities), noise, rng)
        low, inverse = (fixed_sample_lower_limit(each, 0.1) for each in (tally, tally.swapped()))
        start, stop = linearised_ratio(tally, 0.02).limits(0.08)
        misses += odds(low) > truth, odds(1 - inverse) < truth, start > truth, stop < truth
    assert plausibly_at_most(misses.max(), 60, 0.1)


@pytest.mark.parametrize(("size", "scale", "max_ratio"), [(10**7, 1, 1.05), (10**4, 50, 2)])
def test_the_width_is_just_over_that_of_the_delta_method_with_the_noise(size, scale, max_ratio):
    pairs, probabilities = np.array(CASES["independent"][0]), np.array([0.4, 0.3, 0.1, 0.2])
    tally = joint_tally(
        pairs, size * probabilities, Noise("gaussian", scale), np.random.default_rng(0)
    )
    limits = (
        odds(fixed_sample_lower_limit(tally, 0.025)),
        odds(1 - fixed_sample_lower_limit(tally.swapped(), 0.025)),
    )
    z = pairs @ [1, -0.6]
    normal = 2 * 1.96 * math.sqrt(size * probabilities @ z**2 + 4.9 * scale**2) / (0.5 * size)
    assert 1 < np.ptp(limits) / normal < max_ratio
    assert 1 < np.ptp(linearised_ratio(tally, 0.0025).limits(0.0225)) / normal < 1.2 * max_ratio


@pytest.mark.parametrize("data", [D, PEOPLE])
def test_a_units_features_are_at_least_zero_and_add_up_to_exactly_one(data):
    (statistic,), rng = statistics(clicks_per_visit(data)), np.random.default_rng(0)
    for a, b in [(0, 1), (4, 5), (2, 3), (1e-6, 1), *rng.uniform(0, 5, (40, 2))]:
        found = exact(statistic, {"a": [a], "b": [b], "id": [0]})
        assert found.min() >= 0
        assert found.sum() == 1


def test_a_weighted_mean_clamps_both_columns_and_drops_incomplete_rows():
    rng = np.random.default_rng(0)
    y, w = rng.normal(1, 2, 20_000), rng.exponential(1, 20_000)
    table = {"y": [*y, 3, None], "w": [*w, None, 2]}
    family = ev.mean(D.bounded("y", -2, 3), weights=D.bounded("w", 0.5, 2))
    truth = np.average(y.clip(-2, 3), weights=w.clip(0.5, 2))
    found = ev.without_privacy(ev.estimate(family), {D: table})
    assert (found.value, found.size) == (pytest.approx(truth, abs=1e-5), 20_000)
    evaluator, private = simulator({D: table}), family.private(COST)
    assert truth in evaluator.run(private)
    assert evaluator.run(private.at_most(truth - 0.1)).rejects(0.01)
    assert evaluator.run(private.at_least(truth + 0.1)).rejects(0.01)
    assert not evaluator.run(private.equals(truth)).rejects(0.05)
    assert evaluator.spent.rdp(2) == 0.5


def test_two_arms_ratio_metrics_are_compared_at_the_cost_of_one():
    rng = np.random.default_rng(0)
    arm, visits = rng.integers(2, size=40_000), rng.integers(1, 6, size=40_000)
    table = {"arm": arm, "b": visits, "a": rng.binomial(visits.clip(max=4), 0.3 + 0.03 * arm)}
    new, old = (clicks_per_visit(each).private(COST) for each in D.partition("arm", [1, 0]))
    evaluator = simulator({D: table})
    lift, gap = evaluator.run([ev.estimate(f(new, old)) for f in (ev.ratio, ev.difference)])
    assert 1.05 < lift.low < 1.1 < lift.high < 1.15
    assert 0 < gap.low < 0.03 * 14 / 15 < gap.high
    assert evaluator.spent.rdp(2) == 0.5


def test_a_denominator_that_may_be_zero_gives_an_infinite_upper_limit():
    means = [ev.mean(D.binary(name)) for name in "ab"]
    family = ev.ratio(*means).private(COST)
    evaluator = simulator({D: {"a": [1] * 500, "b": [0] * 500}})
    for found in evaluator.run([family, ev.estimate(family)]):
        assert (found.low > 10, found.high) == (True, math.inf)


def test_a_ratio_metric_can_be_monitored():
    monitor = ev.Monitor(clicks_per_visit(D).private(COST).at_most(0.5), simulator({}))
    assert not monitor.update(1, {"a": [1, 1] * 300, "b": [2, 2] * 300}).alarm
    assert monitor.update(2, {"a": [2, 1] * 300, "b": [2, 2] * 300}).alarm
    assert 0.625 in monitor.interval()


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda y: ev.mean(y, weights=D.bounded("w", -1, 1)), ValueError, "negative"),
        (lambda y: ev.mean(y, weights="w"), TypeError, "column with bounds"),
        (lambda y: ev.mean(y, weights=D.where(a=1).binary("w")), ValueError, "same slice"),
        (lambda y: ev.mean(y, 10, weights=y), ValueError, "no effect"),
        (lambda y: ev.estimate(ev.mean(y, weights=y).by(a=[0])), TypeError, "approximate"),
        (lambda y: ev.mean(y, weights=y).on_grid(3), TypeError, "unweighted"),
        (lambda y: ev.ratio(ev.mean(D.bounded("x", -1, 1)), ev.mean(y)), ValueError, "negative"),
        (lambda y: ev.ratio(*[ev.mean(y).private(COST)] * 2), ev.InvalidComposition, "different"),
        (
            lambda y: ev.ratio(ev.mean(y).private(COST), ev.mean(D.binary("x")).private(COST)),
            ev.InvalidComposition,
            "ratio.mean",
        ),
        (
            lambda y: ev.difference(ev.mean(y, weights=y), ev.mean(y)),
            ev.InvalidComposition,
            "share",
        ),
    ],
)
def test_invalid_weights_and_ratios_are_refused(build, error, message):
    with pytest.raises(error, match=message):
        build(D.binary("y"))
