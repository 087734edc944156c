"""Tests of trees of counts, fixed-sample quantiles, and the null that a binned test reports."""

import math

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.data.requested_sums import ONE
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.concentration.quantile_limits import rejected_cuts
from evalgebra.stats.concentration.rank_bounds import NoisyCount, RankTest, Tree
from evalgebra.stats.concentration.tail_bounds import noise_quantile
from evalgebra.stats.noisy_tally import NoisyTally
from tests import support
from tests.support import COST, LAWS, PEOPLE, D, columns, null_mean, releases, simulator


@pytest.mark.parametrize("bins", [2, 16, 17, 100, 257, 300])
def test_every_cut_of_a_tree_splits_the_units_with_no_node_on_both_sides(bins):
    tree, cuts = Tree.balanced(bins), np.arange(bins + 1)
    histogram = np.random.default_rng(bins).integers(100, size=bins).astype(float)
    below, above = tree.split(tree.counts(histogram), cuts, releases=3)
    assert below.sums.tolist() == [histogram[:cut].sum() for cut in cuts]
    assert above.sums.tolist() == [histogram[cut:].sum() for cut in cuts]
    used = np.array([[side.sums for side in tree.split(node, cuts)] for node in np.eye(tree.nodes)])
    assert set(np.unique(used.sum(axis=1))) <= {0, 1}
    assert (3 * used.sum(axis=0) == [below.draws, above.draws]).all()


def test_a_rank_in_the_finest_tree_sums_few_noise_draws_and_its_three_levels_share_the_cost():
    (release,) = releases(ev.quantile(D.bounded("y", 0, 1), 0.5, resolution=4096).private(COST))
    below, above = release.statistic.tree.split(np.zeros(4368), np.arange(4097))
    assert (below.draws + above.draws).max() == 16 + 15 + 15
    assert release.calibration.parts == 3


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("at", [0, 5, 7, 7.5, 19.5])
def test_a_trees_bias_correction_gives_a_null_mean_of_exactly_one(law, at):
    median = ev.quantile(D.bounded("y", 0, 21), 0.4, resolution=21).private(ev.RDP(2, 5), law)
    # All the probability that the null allows lies beyond the bin of the tested value.
    test = median.at_most(at, bets=ev.Bets.uniform(0.1))
    assert null_mean(test, columns([at, 21], [0.4, 0.6], 5)) == pytest.approx(1, abs=1e-9)
    test = median.at_least(at + 1, bets=ev.Bets.uniform(0.1))
    assert null_mean(test, columns([0, at + 1], [0.4, 0.6], 5)) == pytest.approx(1, abs=1e-9)


def test_one_tree_serves_every_quantile_and_is_finer_than_flat_bins():
    x, values = D.bounded("y", 0, 1000), np.linspace(0, 100, 50_000)
    quartiles = [ev.quantile(x, q, resolution=4096).private(COST) for q in (0.25, 0.75)]
    low, high = simulator({D: {"y": values}}, COST).run(quartiles)
    assert 23.5 < low.low < 25 < low.high < 26.5 < 73.5 < high.low < 75 < high.high < 76.5


def test_a_tree_quantile_can_be_monitored():
    p90 = ev.quantile(D.bounded("y", 0, 100), 0.9, resolution=256).private(COST)
    monitor, rng = ev.Monitor(p90.at_most(25), simulator({}, COST)), np.random.default_rng(0)
    for day in range(5):
        monitor.update(day, {"y": rng.exponential(10, 2000)})
    found = monitor.interval()
    assert not monitor.alarm
    assert 20 < found.low < 10 * math.log(10) < found.high < 27
    assert monitor.update("late", {"y": rng.exponential(20, 2000)}).alarm


def noise_tail(noise, weights, draws, points):
    """The probability that a weighted sum of noise draws is at least each point."""
    spread = math.sqrt(noise.variance * np.dot(np.square(weights), draws))
    if noise.law == "gaussian":
        return stats.norm.sf(points / spread)
    # The density on a fine grid, from the characteristic function.
    step, size = 60 * spread / 2**14, 2**14
    t = 2 * np.pi * np.fft.rfftfreq(size, step)
    pairs = zip(weights, draws, strict=True)
    characteristic = np.prod(
        [(1 + (weight * noise.scale * t) ** 2) ** -n for weight, n in pairs], axis=0
    )
    below = np.cumsum(np.fft.fftshift(np.fft.irfft(characteristic)))
    return 1 - np.interp(points, (np.arange(size) - size / 2 + 0.5) * step, below)


def exact_error(size, share, noise, draws, level=0.025):
    """The exact error rate at a cut for a low noisy total, plus P(the total is further off)."""
    slack = noise_quantile(noise, 16, 0.02 * level)
    total = NoisyTally((0.0, size - slack), noise, (0, 16), zero_one=True)
    spread = math.sqrt(size * share * (1 - share) + noise.variance * sum(draws))
    scores = np.linspace(-1, 6 * spread + 2, 3_000)
    inside, beyond = (np.full(len(scores), each) for each in draws)
    excess = RankTest(
        NoisyCount(0 * scores, inside), NoisyCount(scores / (1 - share), beyond), share, noise
    )
    critical = scores[rejected_cuts(excess, total, level)].min()
    counts = np.arange(max(0, int(size * share) - 2_000), min(size, int(size * share) + 2_000) + 1)
    tails = noise_tail(noise, (share, 1 - share), draws, critical - (counts - size * share))
    outside = 2 * noise_tail(noise, [1], [16], slack)
    return float(stats.binom.pmf(counts, size, share) @ tails + outside)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_a_cuts_exact_error_rate_is_just_under_its_level(law, share):
    errors = [
        exact_error(size, share, Noise(law, scale), draws)
        for size in (0, 1, 7, 60, 20_000)
        for scale in (0.1, 3)
        for draws in ((1, 1), (2, 44), (40, 6))
    ]
    assert 0.02 < max(errors) <= 0.025


def results(expr, cdf, size, runs):
    """Results on multinomial counts, from the distribution with this ``cdf``."""
    (release,), rng = releases(expr), np.random.default_rng(0)
    (request,) = release.statistic.requests
    probabilities = np.diff([0, *cdf(np.array(request.edges)), 1])
    unit = 1 if release.statistic.column == request.column else ONE
    draws = (rng.multinomial(size, probabilities) * float(unit) for _ in range(runs))
    return [support.answer_from(expr, {request: counts}, rng) for counts in draws]


@pytest.mark.parametrize("resolution", [None, 64])
def test_each_limit_keeps_its_error_rate_however_many_cuts_are_true_nulls(resolution):
    median = ev.quantile(D.bounded("y", 0, 1), 0.5, resolution=resolution).private(ev.PureDP(0.3))
    # Half lie at each bound, so every value is a median, and every null is only just true.
    found = results(ev.estimate(median, 0.6), lambda edges: 0 * edges + 0.5, 300, 400)
    for misses in (sum(e.low > 0 for e in found), sum(e.high < 1 for e in found)):
        assert misses > 25
        assert support.plausibly_at_most(misses, len(found), 0.2)


@pytest.mark.parametrize(("size", "max_ratio"), [(2_000, 1.5), (50_000, 1.25)])
def test_a_trees_estimate_is_nearly_as_narrow_as_the_normal_interval(size, max_ratio):
    law, median = stats.beta(2, 8), ev.quantile(D.bounded("y", 0, 1), 0.5, resolution=4096)
    found = results(ev.estimate(median.private(ev.PureDP(1))), law.cdf, size, 40)
    error = 0.5 / math.sqrt(size) / law.pdf(law.median())
    assert np.mean([each.high - each.low for each in found]) <= max_ratio * 2 * 1.96 * error
    assert np.mean([each.value for each in found]) == pytest.approx(law.median(), abs=0.6 * error)
    assert np.mean([each.size for each in found]) == pytest.approx(size, abs=10)


@pytest.mark.parametrize("data", [D, PEOPLE], ids=["rows", "people"])
@pytest.mark.parametrize("value", [0, 3, 7])
def test_a_value_that_everyone_shares_is_covered_and_its_bin_is_found(data, value):
    median = ev.quantile(data.bounded("y", 0, 7), 0.5, range(7)).private(COST)
    evaluator = simulator({data: {"y": [value] * 500, "id": range(500)}})
    found, p = evaluator.run(ev.estimate(median), ev.to_p(median.equals(value), sharp=True))
    assert value in found
    assert found.high - found.low < 1.001
    assert p.p == 1


def test_a_sharp_p_value_agrees_with_the_estimate_and_tests_what_it_says():
    median = ev.quantile(D.bounded("y", 0, 400), 0.5, range(400)).private(ev.RDP(2, 50))
    evaluator = simulator({D: {"y": np.arange(400) + 0.5}})
    found = evaluator.run(ev.estimate(median))
    top = round(found.high)

    def p(test):
        return evaluator.run(ev.to_p(test, sharp=True)).p

    assert p(median.at_most(found.low - 0.5)) <= 0.025 < p(median.at_most(found.low))
    assert p(median.at_least(top)) <= 0.025 < p(median.at_least(top - 0.5))


@pytest.mark.parametrize("values", [[], [5], [5] * 500, [-math.inf] * 500])
@pytest.mark.parametrize("private", [True, False])
def test_an_unbounded_quantile_has_a_finite_estimate_between_its_limits(values, private):
    median, data = ev.quantile(D.numeric("y"), 0.5, [0, 1]), {D: {"y": values}}
    if private:
        found = simulator(data).run(ev.estimate(median.private(COST)))
    else:
        found = ev.without_privacy(ev.estimate(median), data)
    assert math.isfinite(found.value)
    assert all(each in found for each in (found.value, *values))
    assert math.isinf(found.low) + math.isinf(found.high) == (1 if len(values) > 1 else 2)


CALLS = ev.quantile(D.numeric("y"), 0.95, edges=[50, 100, 200, 500])
FINE = ev.quantile(D.numeric("y"), 0.5, edges=[7.0000001])
BY_PERSON = ev.quantile(PEOPLE.bounded("y", 0, 1000), 0.95, edges=[50, 100, 200, 500])


@pytest.mark.parametrize(
    ("test", "ending"),
    [
        (CALLS.private(COST).at_most(200), "at most 200 (tested as below 500, to fit the bins)"),
        (CALLS.private(COST).at_most(199), "at most 199 (tested as below 200, to fit the bins)"),
        (CALLS.private(COST).at_most(500), "at most 500 (the bins cannot test this)"),
        (CALLS.private(COST).at_least(200), "at least 200"),
        (CALLS.private(COST).at_least(300), "300 (tested as at least 200, to fit the bins)"),
        (CALLS.private(COST).at_least(20), "at least 20 (the bins cannot test this)"),
        (CALLS.private(COST).equals(70), "(tested as at least 50 and below 100, to fit the bins)"),
        (CALLS.private(COST).equals(600), "600 (tested as at least 500, to fit the bins)"),
        (BY_PERSON.private(COST).at_least(200), "200 (tested as at least 100, to fit the bins)"),
        (FINE.private(COST).at_most(7), "7 (tested as below 7.0000001, to fit the bins)"),
        (CALLS.at_most(200).private(COST), "at most 200"),
        (CALLS.equals(0).private(COST), "equals 0"),
        (BY_PERSON.equals(200).private(COST), "equals 200"),
    ],
)
def test_a_null_says_how_the_bins_widened_it(test, ending):
    assert test.validity.null.endswith(ending)
    dataset = releases(test)[0].statistic.slices[0]
    assert ending in repr(simulator({dataset: {"y": [1], "id": [1]}}).run(test))


@pytest.mark.parametrize(
    ("options", "column", "error", "cause"),
    [
        ({"resolution": 4097}, D.bounded("y", 0, 1), ValueError, "from 2 to 4,096"),
        ({"resolution": 0.01}, D.bounded("y", 0, 1), TypeError, "whole number"),
        ({"resolution": 16, "edges": [0.5]}, D.bounded("y", 0, 1), ValueError, "not both"),
        ({"resolution": 16}, D.numeric("y"), ValueError, "dataset.bounded"),
    ],
)
def test_a_bad_resolution_names_its_cause(options, column, error, cause):
    with pytest.raises(error, match=cause):
        ev.quantile(column, 0.5, **options)
