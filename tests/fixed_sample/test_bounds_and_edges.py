"""Sharp p-values are correct when the null value lies on a bound or on a bin's edge.

In each table everyone has the same value, so its distribution can give no other sample.
A true null must then never be rejected, and a false one should be.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.inference import p_values
from tests.support import PEOPLE, D, simulator

SIDES = "at_most", "at_least", "equals"
UNITS = pytest.mark.parametrize("data", [D, PEOPLE], ids=["rows", "people"])
PRIVACY = pytest.mark.parametrize("private", [False, True], ids=["raw", "private"])
# The noise is slight, so that a wrong rounding at a bound is not hidden by it.
COST, SIZE = ev.PureDP(200), 1200


@pytest.fixture(autouse=True)
def try_only_level_005(monkeypatch):
    """The search for a p-value is slow, so make it try only 0.05, and return that or 1."""
    monkeypatch.setattr(p_values, "_COMMON_LEVELS", [0.05 * (1 - 1e-12)])


def table(**columns):
    """Three rows for each person, half of whom are in each arm. A pair gives each arm's value."""
    person = np.arange(SIZE) // 3
    values = {name: np.resize(value, 2)[person % 2] for name, value in columns.items()}
    return {"id": person, "arm": person % 2, "site": person // 2 % 2} | values


def check_nulls(family, data, rows, truth, thresholds, private, sides=SIDES):
    nulls = list(itertools.product(sides, thresholds))
    tests = [ev.to_p(getattr(family, side)(at), sharp=True) for side, at in nulls]
    if private:
        results = simulator({data: rows}, ev.PureDP(1e4)).run(tests)
    else:
        results = [ev.without_privacy(test, {data: rows}) for test in tests]
    for (side, at), result in zip(nulls, results, strict=True):
        holds = {"at_most": truth <= at, "at_least": truth >= at, "equals": truth == at}[side]
        assert (result.p > 0.05) == holds, (side, at, truth)


def private_if(family, private):
    return family.private(COST) if private else family


@UNITS
@pytest.mark.parametrize("bounds", [(1, 5), (-1, 0), (0.1, 0.7), (-1e9, 1e9)])
@pytest.mark.parametrize("q", [0.1, 0.9])
def test_a_raw_quantile(data, bounds, q):
    values = *bounds, sum(bounds) / 2, bounds[0] + (bounds[1] - bounds[0]) / 3
    family = ev.quantile(data.bounded("y", *bounds), q)
    for value in values:
        check_nulls(family, data, table(y=value), value, values, private=False)


def test_a_raw_quantile_with_no_bounds():
    family = ev.quantile(D.numeric("y"), 0.5, edges=[0, 1])
    for value in (-1, 0, 1):
        check_nulls(family, D, table(y=value), value, (-1, 0, 1), private=False)


@UNITS
@pytest.mark.parametrize("options", [{"edges": range(9)}, {"resolution": 64}, {}], ids=str)
def test_a_private_quantile(data, options):
    family = ev.quantile(data.bounded("y", 0, 8), 0.5, **options).private(COST)
    for value in (0, 4, 8):
        check_nulls(family, data, table(y=value), value, (0, 2, 4, 6, 8), private=True)


def test_a_bound_is_covered_where_an_edge_lies_within_rounding_of_it():
    family = ev.quantile(PEOPLE.bounded("y", 0, 8), 0.5, edges=[8 - 1e-9]).private(COST)
    below = simulator({PEOPLE: table(y=8 - 1e-6)}, COST).run(ev.estimate(family))
    assert 8 in below


@UNITS
@pytest.mark.parametrize(("value", "other", "side"), [(5, 4, "at_least"), (1, 2, "at_most")])
def test_a_median_on_a_bound_holds_its_level_by_enumeration(data, value, other, side):
    test = ev.to_p(getattr(ev.quantile(data.bounded("y", 1, 5), 0.5), side)(value), sharp=True)
    tables = ({"id": range(30), "y": [value] * k + [other] * (30 - k)} for k in range(31))
    rejects = np.array([ev.without_privacy(test, {data: each}).p <= 0.05 for each in tables])
    level, power = stats.binom.pmf(np.arange(31), 30, [[0.5], [0.2]]) @ rejects
    assert 0.02 < level <= 0.05
    assert power > 0.9


@UNITS
@PRIVACY
@pytest.mark.parametrize("bounds", [None, (0.1, 0.7), (-3, 0)])
def test_a_mean(data, private, bounds):
    column = data.binary("y") if bounds is None else data.bounded("y", *bounds)
    for value in (extremes := (column.low, column.high)):
        check_nulls(
            private_if(ev.mean(column), private), data, table(y=value), value, extremes, private
        )


@UNITS
@PRIVACY
@pytest.mark.parametrize(
    ("measure", "bounds", "truths"),
    [
        (ev.difference, (0.1, 0.7), {(0.1, 0.7): 0.1 - 0.7, (0.7, 0.7): 0, (0.7, 0.1): 0.7 - 0.1}),
        (ev.ratio, (1, 3), {(1, 3): 1 / 3, (1, 1): 1, (3, 1): 3}),
        (ev.ratio, None, {(0, 1): 0, (1, 1): 1}),
    ],
    ids=["difference", "ratio", "risk ratio"],
)
def test_two_arms(data, private, measure, bounds, truths):
    arms = data.partition("arm", [0, 1])
    columns = (arm.binary("y") if bounds is None else arm.bounded("y", *bounds) for arm in arms)
    family = measure(*(private_if(ev.mean(each), private) for each in columns))
    for values, truth in truths.items():
        check_nulls(family, data, table(y=values), truth, truths.values(), private, SIDES[:2])


@UNITS
@PRIVACY
def test_an_odds_ratio(data, private):
    arms = data.partition("arm", [0, 1])
    family = ev.odds_ratio(*(private_if(ev.mean(arm.binary("y")), private) for arm in arms))
    check_nulls(family, data, table(y=(0, 1)), 0, (0, 1), private)


@UNITS
@PRIVACY
def test_a_ratio_of_one_slice_and_a_weighted_mean(data, private):
    y, w = data.bounded("y", 1, 3), data.bounded("w", 1, 2)
    ratio = private_if(ev.ratio(ev.mean(y), ev.mean(w)), private)
    weighted = private_if(ev.mean(y, weights=w), private)
    for value, weight in [(1, 2), (3, 1)]:
        check_nulls(ratio, data, table(y=value, w=weight), value / weight, (0.5, 3), private)
        check_nulls(weighted, data, table(y=value, w=weight), value, (1, 3), private)


@UNITS
@pytest.mark.parametrize("value", [0, 1])
def test_cells_adjusted_means_and_coefficients(data, value):
    cells = ev.mean(data.binary("y")).by(arm=[0, 1], site=[0, 1]).private(COST)
    rows, fit = table(y=(1 - value, value)), ev.regression(cells, ["arm"])
    for family in (cells.cell(arm=1), cells.adjusted(arm=1)):
        check_nulls(family, data, rows, value, (0, 1), private=True)
    for family in (ev.difference(cells.adjusted(arm=1), cells.adjusted(arm=0)), fit["arm=1"]):
        check_nulls(family, data, rows, 2 * value - 1, (-1, 1), True, SIDES[:2])


@UNITS
def test_two_weighted_means(data):
    arms = data.partition("arm", [0, 1])
    means = (ev.mean(arm.bounded("y", 1, 3), weights=arm.bounded("w", 1, 2)) for arm in arms)
    family = ev.difference(*(each.private(COST) for each in means))
    for values, truth in {(1, 3): -2, (3, 1): 2}.items():
        check_nulls(family, data, table(y=values, w=2), truth, (-2, 2), True, SIDES[:2])
