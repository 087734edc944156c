"""Large-sample intervals cover. Each test fails if one particular part of the method is removed."""

import itertools
import math

import attrs
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import evalgebra as ev
from evalgebra.stats.large_sample.delta_method import ErrorVariances
from tests.large_sample.settings import HARD, Setting, ordinary_fit
from tests.large_sample.simulation import Coverage, Population
from tests.large_sample.synthetic import PEOPLE


def assert_covers(found, runs):
    assert round(found.missed * runs) <= stats.binom.isf(0.005, runs, 0.05)
    assert found.unbounded <= 0.05


def crossed(levels, level_probabilities, risk):
    """A binary outcome in two equal arms at each level."""
    level, arm, y = np.array(list(itertools.product(range(levels), (0, 1), (0, 1)))).T
    probabilities = np.take(level_probabilities, level) * stats.bernoulli.pmf(y, risk(level, arm))
    cells = ev.mean(PEOPLE.binary("y")).by(level=range(levels), arm=[0, 1])
    return Population(pd.DataFrame({"level": level, "arm": arm, "y": y}), probabilities), cells


@pytest.mark.parametrize(
    "name", ["few events in a difference", "a rare stratum", "a spike", "three values", "a square"]
)
def test_intervals_cover(name):
    assert_covers(HARD[name].coverage(120), 120)


def test_an_interval_that_is_mostly_noise_is_neither_too_short_nor_too_long():
    found = Setting("difference", 300, 0.1, "gaussian", terms=("arm",)).coverage(500)
    assert_covers(found, 500)
    assert found.missed > 0.015


def test_the_joint_test_keeps_its_level():
    assert_covers(HARD["a joint test"].coverage(200), 200)


def test_empty_cells_add_no_bias():
    population, cells = crossed(50, np.arange(50) == 0, lambda level, arm: 0.05)
    rate = ev.approximate(cells.private(ev.PureDP(1)).cell(arm=1))
    assert_covers(Coverage.of(population.answers(rate, 5000, 200), 0.05), 200)


def test_the_margin_allows_for_the_heavy_tail_of_laplace_noise():
    population, _ = crossed(1, [1], lambda level, arm: 0.001)
    rate = ev.mean(PEOPLE.bounded("y", 0, 1000)).private(ev.PureDP(1))
    found = population.answers(ev.approximate(rate, 0.999), 10**4, 20)
    margin = np.median([each.high - each.value for each in found])
    # The sums of 2u(1 − u) and u² give the mean of u, and sampling error is negligible beside them.
    errors = np.random.default_rng(0).laplace(size=(10**6, 2)) @ [500, 1000] / 10**4
    assert 0.0005 < np.mean(np.abs(errors) > margin) < 0.0012


def test_a_noisy_denominator_widens_the_interval():
    population, cells = crossed(1, [1], lambda level, arm: 0.5 - 0.016 * arm)
    cells = cells.private(ev.ZCDP(5e-7))
    gap = ev.difference(cells.cell(arm=0), cells.cell(arm=1))
    found = population.answers(ev.approximate(ev.ratio(cells.cell(arm=0), gap)), 300_000, 400)
    assert_covers(Coverage.of(found, 0.5 / 0.016)._replace(unbounded=0), 400)


def test_intervals_cover_when_rare_levels_are_dropped_from_a_misspecified_model():
    population, cells = crossed(
        11, [0.8] + [0.02] * 10, lambda level, arm: expit((level > 0) * (3 * arm - 1.5) - 2.2)
    )
    rows = population.rows
    design = np.column_stack([*(rows.level == k for k in range(11)), rows.arm]).astype(float)
    truth = ordinary_fit(design, rows.y.to_numpy(), population.probabilities, "logit")[0][-1]
    fit = ev.logistic(cells.private(ev.PureDP(0.1)), ["level", "arm"])
    found = population.answers(ev.approximate(fit["arm=1"]), 10_000, 100)
    assert_covers(Coverage.of(found, truth), 100)


def rare_exposure(areas, share, risk, cost):
    """An outcome that depends on nothing, in cells of an exposure and of some equal areas."""
    exposed, area, y = np.array(list(itertools.product((0, 1), range(areas), (0, 1)))).T
    probabilities = stats.bernoulli.pmf(exposed, share) * stats.bernoulli.pmf(y, risk)
    population = Population(pd.DataFrame({"exposed": exposed, "area": area, "y": y}), probabilities)
    cells = ev.mean(PEOPLE.binary("y")).by(exposed=[0, 1], area=range(areas)).private(cost)
    return population, cells


def test_levels_are_not_kept_for_having_positive_noise():
    # Each area's events are close to the threshold at which a level is left out.
    population, cells = rare_exposure(50, 0.1, 0.05, ev.PureDP(0.35))
    fit = ev.logistic(cells, ["exposed", "area"])
    found = population.answers(ev.approximate(fit["exposed=1"]), 25_000, 200)
    assert abs(np.nanmedian([each.value for each in found])) < 0.07


def test_a_model_is_not_fitted_to_the_few_levels_whose_noise_is_largest():
    # Each area is expected to have too few events, but noise lifts some of the 50 above 2.5 SDs.
    population, cells = rare_exposure(50, 0.5, 0.05, ev.PureDP(0.35))
    fit = ev.logistic(cells, ["exposed", "area"])
    found = population.answers(ev.approximate(fit["exposed=1"]), 8_000, 60)
    assert Coverage.of(found, 0).unbounded >= 0.9


def test_a_coefficient_covers_when_noise_is_most_of_a_groups_events():
    population, cells = rare_exposure(20, 0.05, 0.02, ev.PureDP(0.22))
    fit = ev.logistic(cells, ["exposed"])
    found = population.answers(ev.approximate(fit["exposed=1"]), 40_000, 1000)
    assert Coverage.of(found, 0).missed <= 0.045


def test_a_relative_change_is_tested_against_0_and_unlike_quantities_are_not_tested():
    population, cells = crossed(1, [1], lambda level, arm: 0.2)
    cells = cells.private(ev.PureDP(1))
    new, old = cells.cell(arm=1), cells.cell(arm=0)
    lift = ev.approximate(ev.ratio(ev.difference(new, old), old))
    for each in population.answers(lift, 20_000, 40):
        assert (each.p < 0.05) == (0 not in each)
    (unlike,) = population.answers(
        ev.approximate(ev.difference(ev.ratio(new, old), old)), 20_000, 1
    )
    assert math.isnan(unlike.p)


def test_the_lower_limit_of_a_rate_is_as_far_below_it_as_the_noise_can_raise_it():
    population, cells = crossed(1, [1], lambda level, arm: 0.05)
    rate = cells.private(ev.PureDP(0.25)).cell(arm=0)
    laplace_quantile = stats.laplace(scale=4).isf(0.0005)
    for each in population.answers(ev.approximate(rate, 0.999), 1_000, 40):
        assert each.low * each.size <= max(each.value * each.size - 0.9 * laplace_quantile, 0)


def test_a_term_inside_an_interaction_says_where_its_effect_holds():
    cells = ev.mean(PEOPLE.binary("y")).by(arm=[0, 1], sex=["f", "m"], age=ev.Continuous(0, 90))
    fit = ev.logistic(cells, ["arm", "sex", "age", "arm:sex", "arm:age"])
    assert "no effect where sex=f and age=0" in ev.approximate(fit.test("arm")).validity.null
    assert "of age where arm=0 in" in ev.approximate(fit["age"]).validity.null
    assert "where" not in ev.approximate(fit.test("arm:sex")).validity.null


def test_intervals_cover_when_the_polynomial_understates_the_variance():
    setting = attrs.evolve(HARD["a square"], covariate="skewed", outcome="skewed")
    assert_covers(setting.coverage(100), 100)


@pytest.mark.parametrize("laplace_share", [0.01, 0.3, 0.9, 0.999])
@pytest.mark.parametrize("z", [0.5, 2.0, 4.0, 9.0])
def test_the_tail_is_that_of_a_normal_plus_a_laplace_variable(laplace_share, z):
    scale, sd = math.sqrt(laplace_share / 2), math.sqrt(1 - laplace_share)

    def beyond(x):
        return mpmath.exp(-abs(x) / scale) / scale * mpmath.ncdf((x - z) / sd)

    with mpmath.workdps(20):
        points = [-mpmath.inf, *np.linspace(0, z, 6), z + 1, mpmath.inf]
        expected = float(max(mpmath.quad(beyond, points), 2 * mpmath.ncdf(-z)))
    error = ErrorVariances(4 * sd**2, 4 * laplace_share, 0, 0, 2 * scale, 0, None)
    assert error.two_sided_p(z) == pytest.approx(expected, rel=1e-5, abs=0)
