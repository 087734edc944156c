"""Tests and intervals for quantiles, and goodness-of-fit tests for category frequencies."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evalgebra as ev
from tests.support import COST, LAWS, PEOPLE, D, columns, null_mean, people, simulator

EDGES = [1, 2, 3]
# In each, 2 is a true 0.4-quantile.
QUANTILE_NULLS = {
    "no ties": (D.bounded("y", 0, 4), columns([1.5, 3.5], [0.4, 0.6], 7)),
    "all tied on the edge": (D.bounded("y", 0, 4), columns([2], [1], 200)),
    "tied, and tight below": (D.numeric("y"), columns([-math.inf, 2], [0.4, 0.6], 7)),
    "tied, and tight above": (D.numeric("y"), columns([2, 99], [0.4, 0.6], 7)),
    "people who average to the edge": (
        PEOPLE.bounded("y", 0, 7),
        people([[1.3, 2.7, 2]], [1], 200),
    ),
    "people of any size": (PEOPLE.bounded("y", 0, 4), people([[0], [3, 4] * 5], [0.4, 0.6], 5)),
}


@pytest.mark.parametrize("null", QUANTILE_NULLS)
@pytest.mark.parametrize("side", ["at_most", "at_least", "equals"])
@pytest.mark.parametrize("law", LAWS)
def test_a_quantiles_null_mean_is_at_most_one(null, side, law):
    column, tables = QUANTILE_NULLS[null]
    family = ev.quantile(column, 0.4, EDGES)
    for test in (
        getattr(family, side)(2).private(COST, law),
        getattr(family.private(COST, law), side)(2),
    ):
        assert 0.1 < null_mean(test, tables) <= 1 + 1e-9


@pytest.mark.parametrize("law", LAWS)
def test_the_bias_correction_gives_a_null_mean_of_exactly_one_over_all_bins(law):
    column, tables = QUANTILE_NULLS["no ties"]
    test = ev.quantile(column, 0.4, EDGES).private(COST, law).equals(2, bets=ev.Bets.uniform(0.1))
    assert null_mean(test, tables) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("truth", "q"), [(stats.poisson(4), 0.5), (stats.expon(0, 3), 0.9)])
def test_quantile_intervals_cover_and_are_narrow(law, truth, q):
    interval = ev.quantile(D.bounded("y", 0, 20), q, edges=range(21)).private(COST, law)
    found = [
        simulator({D: {"y": truth.rvs(4000, random_state=s)}}, seed=s).run(interval)
        for s in range(40)
    ]
    assert sum(truth.ppf(q) not in each for each in found) <= 2
    assert np.median([each.high - each.low for each in found]) <= 2


def test_a_quantiles_interval_is_the_bins_that_neither_side_rejects_at_half_the_level():
    median = ev.quantile(D.bounded("y", 0, 400), 0.5, range(400)).private(ev.RDP(2, 50))
    evaluator, middles = simulator({D: {"y": np.arange(400) + 0.5}}), np.arange(140, 260) + 0.5
    found = evaluator.run(median)
    sides = [evaluator.run(median.at_most(t), median.at_least(t)) for t in middles]
    kept = [not any(side.rejects(0.025) for side in pair) for pair in sides]
    assert 0 < sum(kept) < len(kept)
    assert [t in found for t in middles] == kept


def test_one_histogram_serves_every_quantile():
    x = D.bounded("y", 0, 100)
    quartiles = [ev.invert_to_ci(ev.quantile(x, q).private(COST)) for q in (0.25, 0.75)]
    low, high = simulator({D: {"y": np.linspace(0, 100, 50_000)}}, COST).run(quartiles)
    assert 22 < low.low < 25 < low.high < 28 < 72 < high.low < 75 < high.high < 78


def test_an_unbounded_quantile_can_have_an_infinite_limit():
    median = ev.quantile(D.numeric("y"), 0.5, [0, 1]).private(COST)
    assert simulator({D: {"y": [5] * 500}}).run(median).pieces == ((1, math.inf),)


CATEGORIES, SHARES = ["a", "b", "c", "d"], [0.1, 0.2, 0.3, 0.4]
FIT_NULLS = {
    "rows": (D, SHARES, columns([*CATEGORIES, "other"], [0.05, 0.1, 0.15, 0.2, 0.5], 3)),
    "an impossible category": (D, [0, 0.5, 0.5, 0], columns(["b", "c"], [0.5, 0.5], 6)),
    "people in thirds": (
        PEOPLE,
        [1 / 3, 1 / 3, 1 / 3, 0],
        people([["a", "b", "c"], ["a"], ["b", "c"] * 4], [0.4, 0.2, 0.4], 4),
    ),
}


@pytest.mark.parametrize("null", FIT_NULLS)
@pytest.mark.parametrize("law", LAWS)
def test_goodness_of_fit_has_a_null_mean_of_at_most_one(null, law):
    data, shares, tables = FIT_NULLS[null]
    family, cost = ev.frequencies(data.categorical("y", CATEGORIES)), ev.RDP(2, 20)
    for test in (
        family.equals(shares).private(cost, law),
        family.private(cost, law).equals(shares),
    ):
        assert 0.5 < null_mean(test, tables) <= 1 + 1e-9


def test_a_sample_ratio_mismatch_is_found():
    family = ev.frequencies(D.categorical("arm", ["a", "b"])).private(COST)
    evaluator = simulator({D: {"arm": ["a"] * 10_400 + ["b"] * 9_600}}, COST)
    assert evaluator.run(family.equals([0.5, 0.5])).rejects(0.001)
    assert not evaluator.run(family.equals({"b": 0.48, "a": 0.52})).rejects(0.5)
    assert family.equals(pd.Series({"b": 0.48, "a": 0.52})) == family.equals([0.52, 0.48])


FAMILY = ev.frequencies(D.categorical("y", ["a", "b"]))


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: ev.quantile(D.bounded("y", 0, 1), 1), ValueError, "q must"),
        (lambda: ev.quantile(D.bounded("y", 0, 1), 0.5, [0.5, 0.2]), ValueError, "increasing"),
        (lambda: ev.quantile(D.bounded("y", 0, 1), 0.5, [2]), ValueError, "inside"),
        (lambda: ev.quantile(D.numeric("y"), 0.5), ValueError, "edges"),
        (lambda: ev.quantile(D.binary("y"), 0.5), TypeError, "bounded"),
        (lambda: ev.frequencies(D.binary("y")), TypeError, "categorical"),
        (lambda: FAMILY.equals([0.5, 0.6]), ValueError, "add up"),
        (lambda: FAMILY.equals([1]), ValueError, "2 numbers"),
        (lambda: FAMILY.equals({"a": 0.5, "z": 0.5}), ValueError, "each category"),
        (
            lambda: ev.mix(FAMILY.equals([0.5, 0.5]), FAMILY.equals([0.4, 0.6])),
            ev.InvalidComposition,
            "contradicts",
        ),
        (lambda: simulator({}).run(FAMILY.private(COST)), TypeError, "equals"),
    ],
)
def test_bad_arguments_name_their_cause(build, error, cause):
    with pytest.raises(error, match=cause):
        build()
