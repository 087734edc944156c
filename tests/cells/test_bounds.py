"""Each step of the proofs for contrasts holds in simulations where the truth is known."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.betting import calibrator
from evalgebra.stats.betting.homogeneity import _log_mean_of_maximum, log_e_against_equal_means
from evalgebra.stats.concentration.linear_statistic_bounds import (
    ErrorBound,
    LinearisedEstimate,
    NoiseCoefficientNorms,
    expectation_bounds,
)
from evalgebra.stats.effect_measures import IdentityLink, LogitLink, LogLink
from evalgebra.stats.models.comparisons import estimate_comparison
from evalgebra.stats.models.least_squares import LeastSquares
from evalgebra.stats.models.standardisation import small_cell_size, standardised_mean
from tests.cells.scenarios import LAPLACE, SCENARIOS, Scenario, draw_noise, null_scenarios
from tests.support import plausibly_at_most

RUNS, FAILURE, TAIL_LEVEL = 120, 0.05, 0.15
NOISES = [LAPLACE, Noise("gaussian", 1.5)]


def norms(coefficients):
    return NoiseCoefficientNorms.of(np.abs(coefficients), np.abs(coefficients))


def flattened(cells):
    return cells.with_sums(cells.sums.reshape(-1, len(cells.draws)))


def adjusted(cells, group, failure_probability):
    own = cells.with_sums(cells.sums[:, group])
    return standardised_mean(own, cells.sizes.sum(axis=1), cells.sums.shape[1], failure_probability)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("coefficients", [[1], [1, 0.2, 0.2], [0.3] * 40])
def test_a_bound_on_a_sum_of_noise_holds_and_is_not_too_loose(noise, coefficients):
    sums = draw_noise(noise, np.random.default_rng(0), (20_000, len(coefficients))) @ coefficients
    bound = norms(coefficients).quantile(noise, 0.05)
    assert np.quantile(sums, 0.95) < bound < 2.6 * np.quantile(sums, 0.95)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("shape", [(1, 1), (30, 3), (200, 100)])
def test_a_bound_on_the_norm_of_noise_holds_and_is_not_too_loose(noise, shape):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=shape)
    lengths = np.linalg.norm(draw_noise(noise, rng, (5000, shape[0])) @ vectors, axis=1)
    bound = norms(np.linalg.norm(vectors, axis=1)).norm_quantile(
        noise, np.linalg.norm(vectors, 2), 0.05
    )
    assert np.quantile(lengths, 0.95) < bound < 2.2 * np.quantile(lengths, 0.95)


@pytest.mark.parametrize(("mean", "scale"), [(3, 0.1), (40, 1), (40, 20)])
def test_bounds_on_an_expected_sum_fail_rarely(mean, scale):
    rng, noise = np.random.default_rng(0), Noise("laplace", scale)
    observed = 0.5 * rng.poisson(2 * mean, 5000) + draw_noise(noise, rng, 5000)
    low, high = expectation_bounds(observed, np.array(0.5), norms([1.0]), noise, 0.1)
    assert max(np.mean(low > mean), np.mean(high < mean)) <= 0.1


@pytest.mark.parametrize(("size", "rate"), [(30, 0.02), (400, 0.1), (10**5, 0.5)])
def test_the_error_exceeds_its_bound_with_at_most_the_stated_probability(size, rate):
    noise, counts = Noise("gaussian", 2), np.arange(size + 1)
    bound = ErrorBound(math.sqrt(size * rate * (1 - rate)), 1, norms([1.0]), noise).quantile(0.025)
    tail = stats.binom.pmf(counts, size, rate) @ stats.norm.sf(bound - (counts - size * rate), 0, 2)
    assert (0.02 if size > 1000 else 0.001) < tail <= 0.025


def claims_hold(found, truth, error, variance, term_range, coefficients):
    """Whether every claim of a `LinearisedEstimate` holds, given its true error Z and terms."""
    return (
        found.low - 1e-12 <= truth + error <= found.high + 1e-12
        and found.crude_limits[0] <= truth <= found.crude_limits[1]
        and variance <= found.error.sd**2
        and term_range <= found.error.term_range * (1 + 1e-9)
        and np.all(np.array(norms(coefficients.ravel())) <= np.array(found.error.coefficients))
    )


@pytest.mark.parametrize("name", SCENARIOS)
def test_coefficients_satisfy_each_claim_of_the_proof_and_both_limits_cover(name):
    scenario, rng = SCENARIOS[name], np.random.default_rng(1)
    truth, true_w = scenario.coefficients, scenario.weights(scenario.sizes)
    residuals = np.linspace(0, 1, scenario.features) - (scenario.design @ truth)[:, None]
    violations, misses = np.zeros(3), np.zeros((3, 2))
    for _ in range(RUNS):
        cells, noise = scenario.draw(rng)
        cells, noise = flattened(cells), noise.reshape(-1, scenario.features)
        data_error = (cells.sums - noise) @ cells.y_of_each_sum - (
            scenario.sizes * scenario.means
        ).ravel()
        found = LeastSquares(cells, scenario.design).coefficients(slice(None), FAILURE)
        for j, (each, noisy_w) in enumerate(zip(found, scenario.weights(cells.sizes), strict=True)):
            coefficients = true_w[j][:, None] * residuals
            error = noisy_w @ data_error + (coefficients * noise).sum()
            terms = noisy_w**2 @ scenario.variances.ravel(), np.abs(noisy_w).max(), coefficients
            violations[j] += not claims_hold(each, truth[j], error, *terms)
            low, high = each.limits(TAIL_LEVEL)
            misses[j] += low > truth[j], high < truth[j]
    assert plausibly_at_most(violations.max(), RUNS, FAILURE)
    assert plausibly_at_most(misses.max(), RUNS, FAILURE + TAIL_LEVEL)


@pytest.mark.parametrize("name", SCENARIOS)
def test_an_adjusted_mean_satisfies_each_claim_of_the_proof_and_both_limits_cover(name):
    scenario, rng = SCENARIOS[name], np.random.default_rng(2)
    truth, small = scenario.adjusted[1], small_cell_size(scenario.noise, scenario.features)

    def weights(sizes):
        own = sizes[:, 1]
        return sizes.sum(axis=1) / sizes.sum() * own.clip(0) / own.clip(small) ** 2

    residuals = np.linspace(0, 1, scenario.features) - scenario.means[:, 1:]
    coefficients = weights(scenario.sizes)[:, None] * residuals
    violations, misses = 0, np.zeros(2)
    for _ in range(RUNS):
        cells, noise = scenario.draw(rng)
        data_error = ((cells.sums - noise) @ cells.y_of_each_sum - scenario.sizes * scenario.means)[
            :, 1
        ]
        found, noisy_w = adjusted(cells, 1, FAILURE), weights(cells.sizes)
        error = noisy_w @ data_error + (coefficients * noise[:, 1]).sum()
        terms = noisy_w**2 @ scenario.variances[:, 1], np.abs(noisy_w).max(), coefficients
        violations += not claims_hold(found, truth, error, *terms)
        low, high = found.limits(TAIL_LEVEL)
        misses += low > truth, high < truth
    assert plausibly_at_most(violations, RUNS, FAILURE)
    assert plausibly_at_most(misses.max(), RUNS, FAILURE + TAIL_LEVEL)


@pytest.mark.parametrize("mean", [0.0, 1.0])
def test_an_adjusted_mean_covers_whatever_the_mean_of_an_empty_cell(mean):
    scenario = Scenario(np.array([[5000, 5000], [5000, 0]]), np.array([[0.5, 0.5], [0.5, mean]]))
    low, high = adjusted(scenario.draw(np.random.default_rng(0))[0], 1, 0.0025).limits(0.0225)
    assert low < scenario.adjusted[1] < high < low + 0.45


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_fitted_value_is_in_its_range(name):
    scenario, rng, misses = SCENARIOS[name], np.random.default_rng(6), 0
    truth = scenario.design @ scenario.coefficients
    for _ in range(RUNS):
        fit = LeastSquares(flattened(scenario.draw(rng)[0]), scenario.design)
        low, high = fit._fitted_range(fit._relative_error_of_h(0.02), 0.02, 0.01)
        misses += not np.all((low <= truth) & (truth <= high))
    assert plausibly_at_most(misses, RUNS, 0.05)


def test_a_singular_design_is_unbounded_for_every_noise_draw():
    scenario, rng = (
        Scenario(np.tile([500, 0], (8, 1)), np.full((8, 2), 0.5)),
        np.random.default_rng(0),
    )
    for _ in range(300):
        fit = LeastSquares(flattened(scenario.draw(rng)[0]), scenario.design)
        assert fit.coefficients(slice(1, 2), FAILURE)[0].limits(TAIL_LEVEL) == (-math.inf, math.inf)


@pytest.mark.parametrize("link", [IdentityLink, LogLink, LogitLink])
@pytest.mark.parametrize("name", ["a wrong model", "empty cells", "heavy noise", "no noise"])
def test_both_limits_cover_for_a_comparison_of_two_adjusted_means(name, link):
    scenario, rng, misses = SCENARIOS[name], np.random.default_rng(3), np.zeros(2)
    truth = float(link().value(*scenario.adjusted))
    for _ in range(40):
        cells, _ = scenario.draw(rng)
        pair = [
            lambda failure_probability, g=group, c=cells: adjusted(c, g, failure_probability)
            for group in (0, 1)
        ]
        estimate = estimate_comparison(pair, [(0, 1)] * 2, link, 0.4)
        misses += estimate.low > truth, estimate.high < truth
    assert plausibly_at_most(misses.max(), 40, 0.2)


@pytest.mark.parametrize(
    ("link", "slopes"),
    [(IdentityLink, (1, 1)), (LogLink, (1 / 0.7, 1 / 0.2)), (LogitLink, (1 / 0.21, 1 / 0.16))],
)
def test_with_tiny_errors_a_measure_has_the_width_of_the_delta_method(link, slopes):
    no_noise = norms([0.0]), Noise("gaussian", 0)
    pair = [
        lambda _, x=x, s=s: LinearisedEstimate(x, x, x, ErrorBound(s, s / 1e4, *no_noise), 1)
        for x, s in ((0.7, 2e-4), (0.2, 1e-4))
    ]
    estimate = estimate_comparison(pair, [(0, 1)] * 2, link, 0.05)
    limits = np.array(estimate[1:3]) if link is IdentityLink else np.log(estimate[1:3])
    normal = 2 * stats.norm.isf(0.021) * math.hypot(2e-4 * slopes[0], 1e-4 * slopes[1])
    assert 1 <= np.ptp(limits) / normal < 1.03


@pytest.mark.parametrize("noise", NOISES)
def test_the_bias_covers_a_knot_that_is_chosen_to_suit_the_noise(noise):
    shares = np.linspace(0, 1, 5)[:, None, None]
    coefficients = 0.2 * np.concatenate([1 - shares, -shares], axis=1) * np.array([-0.3, 0.7])
    draws = draw_noise(noise, np.random.default_rng(0), (200_000, 2, 2))
    mean = np.exp(np.einsum("kaf,naf->nk", coefficients, draws).max(axis=1)).mean()
    bias = _log_mean_of_maximum(coefficients[None, None], noise, np.ones((2, 2))).item()
    assert math.log(mean) < bias < 1.5 * math.log(mean)


@pytest.mark.parametrize("name", null_scenarios())
def test_the_equal_means_e_value_is_valid_with_sparse_cells_and_confounded_strata(name):
    scenario, rng = null_scenarios()[name], np.random.default_rng(4)
    assert np.ptp(scenario.means, axis=1).max() < 1e-12
    values = np.exp([log_e_against_equal_means(scenario.draw(rng)[0]) for _ in range(150)])
    assert plausibly_at_most((values >= 20).sum(), 150, 0.05)
    assert np.minimum(values, 20).mean() < 1.2


def test_the_equal_means_test_needs_under_three_times_the_sample_of_chi_squared():
    rates, rng = np.array([[0.2, 0.2, 0.26]]), np.random.default_rng(5)
    needed = 9.635 * rates.mean() * (1 - rates.mean()) / (3 * rates.var())
    scenario = Scenario(np.full((1, 3), round(3 * needed)), rates)
    assert (
        np.mean(
            [log_e_against_equal_means(scenario.draw(rng)[0]) >= math.log(20) for _ in range(150)]
        )
        > 0.8
    )


def test_the_calibrator_has_a_mean_of_one_and_is_inverted_conservatively():
    # With p = exp(−1/s), all of the slow tail near p = 0 lies at small s.
    def density(s):
        return math.exp(calibrator.log_e_of_p(math.exp(-1 / s)) - 1 / s) / s**2

    assert integrate.quad(density, 0.01, 1e4)[0] + 0.01 == pytest.approx(1, abs=1e-3)
    found = calibrator.log_e(lambda level: level >= 1e-4)
    assert calibrator.log_e_of_p(1e-4) - 0.02 < found <= calibrator.log_e_of_p(1e-4)
    assert 0 <= calibrator.log_e_of_p(calibrator.p_for_log_e(3.0)) - 3 < 1e-9
    assert calibrator.log_e(lambda level: False) == math.log(0.5)
