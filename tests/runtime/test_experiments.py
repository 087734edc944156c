"""A monitor's bets on two arms: their validity under the null, and their power."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import evalgebra as ev
from evalgebra.privacy.mechanisms import NO_NOISE, Noise
from evalgebra.stats.betting.adaptive_two_arm_bets import (
    ArmForecast,
    PairedBets,
    SplitBins,
    shifted_log_wealth,
)
from evalgebra.stats.effect_measures import Hyperbola, StraightLine
from evalgebra.stats.noisy_tally import NoisyTally
from tests.runtime.experiments import COST, MEANS, people_to_alarm
from tests.support import D, quadrature, simulator

FORECASTS = ArmForecast(3, 0.2, 0.1), ArmForecast(5, 0.7, 0.2)
NOISES = [Noise("laplace", 2), Noise("gaussian", 2)]


def tally(values, features, noise=NO_NOISE):
    sums = stats.binom.pmf(np.arange(features)[:, None], features - 1, values).sum(axis=1)
    return NoisyTally(tuple(sums), noise, (1,) * features)


def mean_over_noise(log_e, noise, draws):
    """The mean of exp(log_e) over the noise in each sum, where it is affine in them."""
    points, weights = quadrature(noise)
    base = log_e(np.zeros(draws))
    slopes = np.array([log_e(corner) - base for corner in np.eye(draws)])
    return np.exp(base) * np.prod(np.exp(slopes[..., None] * points) @ weights, axis=0)


@pytest.mark.parametrize("features", [2, 3])
@pytest.mark.parametrize(
    "null", [StraightLine(1, 0.1), StraightLine(2.5, 0), StraightLine(0.4, 0.1)]
)
@pytest.mark.parametrize("baseline", [0.01, 0.35])
def test_a_bet_with_known_allocation_is_an_e_value_for_any_baseline_and_forecast(
    features, null, baseline
):
    probability, rates, mean = 0.2, (null.x_at(baseline), baseline), 0
    for arm, value in itertools.product([0, 1], [0, 1]):
        a, b = (tally([value] * (arm == each), features) for each in (0, 1))
        gains = (
            PairedBets(a, b, null, None).with_known_allocation(FORECASTS, probability).log_wealth
        )
        mean += (
            (probability, 1 - probability)[arm]
            * stats.bernoulli.pmf(value, rates[arm])
            * np.exp(gains)
        )
    assert mean.max() <= 1 + 1e-12
    assert features == 3 or mean == pytest.approx(1)


@pytest.mark.parametrize(
    "null", [StraightLine(1, -0.1), StraightLine(2, 0), Hyperbola(3), Hyperbola(0.2)]
)
@pytest.mark.parametrize(("sizes", "baseline"), [((4, 1), 0.15), ((0, 3), 0.4), ((3, 5), 0.45)])
def test_a_bet_with_unknown_allocation_is_an_e_value_for_any_split_and_baseline(
    null, sizes, baseline
):
    mean = 0
    for ones in np.ndindex(sizes[0] + 1, sizes[1] + 1):
        a, b = (tally(np.arange(n) < k, 2) for n, k in zip(sizes, ones, strict=True))
        probability = stats.binom.pmf(ones, sizes, (null.x_at(baseline), baseline)).prod()
        mean += probability * np.exp(
            PairedBets(a, b, null, None).with_unknown_allocation(FORECASTS).log_wealth
        )
    assert 0.99 < mean.max() <= 1 + 1e-12


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("features", [2, 3])
def test_a_bet_is_corrected_for_its_noise_at_every_null_mean(noise, features):
    def log_e(sums):
        arm = NoisyTally(tuple(sums), noise, (1,) * features)
        return shifted_log_wealth(arm, 0.3, np.array([0.01, 0.25]), np.array([[-0.3], [0], [0.7]]))

    assert mean_over_noise(log_e, noise, features) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("noise", NOISES)
def test_the_true_split_is_seldom_rejected_and_distant_ones_are_rejected(noise):
    splits, rng = SplitBins.for_noise(0.02), np.random.default_rng(0)
    draw = rng.laplace if noise.law == "laplace" else rng.normal
    logs, share = [], splits.edges[4]
    for errors in draw(0, noise.scale, (1000, 2, 2)):
        sums = np.outer([share, 1 - share], [300, 700]) + errors
        logs.append(splits.log_e(*(NoisyTally(tuple(each), noise, (1, 1)) for each in sums)))
    assert (np.mean(np.array(logs)[:, 3:5] > math.log(10), axis=0) < 0.03).all()
    assert np.min(logs, axis=0)[8:].min() > 10


@pytest.mark.parametrize("zeros", [40, 50, 60])
def test_skipping_bins_of_the_split_does_not_change_the_minimum(zeros, monkeypatch):
    a, b = (NoisyTally(sums, NOISES[0], (1, 1)) for sums in ((zeros, 45), (110, 12)))
    recent = ArmForecast(100, 0.3, 0.2), ArmForecast(100, 0.1, 0.1)
    found = PairedBets(a, b, StraightLine(1, 0), None).with_unknown_allocation(recent).log_wealth
    monkeypatch.setattr(np, "flatnonzero", lambda near: np.arange(len(near)))  # skip none
    assert found == pytest.approx(
        PairedBets(a, b, StraightLine(1, 0), None).with_unknown_allocation(recent).log_wealth
    )
    assert found.max() > 3


@pytest.mark.parametrize(
    ("allocation", "batches", "max_people"),
    [
        (0.5, [(100, 0.5)] * 200, 9_000),
        (0.1, [(1000, 0.1)] * 50, 25_000),
        (None, [(1000, 0.1)] * 50, 30_000),
        (None, [(1000, 0.2), (1000, 0.8)] * 25, 15_000),
    ],
)
def test_a_lift_is_found_soon_whatever_the_split(allocation, batches, max_people):
    test, rng = ev.difference(*MEANS, allocation=allocation).at_most(0), np.random.default_rng(0)
    stream = [(*batch, 0.13, 0.1) for batch in batches]
    assert np.median([people_to_alarm(test, stream, rng) for _ in range(15)]) <= max_people


@pytest.mark.parametrize(
    ("measure", "treated_rate"),
    [
        (ev.ratio, lambda y, t: t * y),
        (ev.odds_ratio, lambda y, t: special.expit(special.logit(y) + math.log(t))),
    ],
)
def test_a_ratio_is_monitored_while_the_baseline_and_the_split_drift(measure, treated_rate):
    test, rng = measure(*MEANS).equals(1.5), np.random.default_rng(0)
    for factor in (1.1, 1.5, 2):
        stream = [(2000, p, treated_rate(y, factor), y) for p, y in [(0.2, 0.1), (0.8, 0.4)] * 10]
        assert (people_to_alarm(test, stream, rng) < math.inf) == (factor != 1.5)


def test_a_monitor_resumes_from_the_ledger_passes_the_audit_and_bounds_a_ratio(tmp_path):
    test, rng = ev.ratio(*MEANS, allocation=0.25).at_most(1), np.random.default_rng(0)
    both = ev.mix(test, ev.ratio(*MEANS, allocation=0.25).at_least(0.5))
    whole, noise = ev.Monitor(both, simulator({}, COST)), ev.SeededNoise(0)
    for key, size in enumerate([0, 2000, 3, 2000, 2000]):
        first = rng.random(size) < 0.25
        batch = {"arm": np.where(first, "a", "b"), "y": rng.random(size) < 0.1 + 0.1 * first}
        resumed = ev.Monitor(both, ev.Evaluator({}, COST, tmp_path / "l", noise))
        assert resumed.update(key, batch) == whole.update(key, batch)
    assert resumed.alarm
    assert 1.3 < resumed.interval().low < 2 < resumed.interval().high < 3
    assert ev.audit(tmp_path / "l").problems == ()
    assert any("probability 0.25" in line for line in test.validity.assumptions)
    assert any("probability 0.25" in line for line in resumed.history[0].validity.assumptions)


def test_evidence_grows_at_the_suggested_batch_size_despite_the_bias_correction():
    rng, rate = np.random.default_rng(0), ev.mean(D.binary("y"))
    arms = ev.difference(*(ev.mean(part.binary("y")) for part in D.partition("arm", [0, 1])))
    median = ev.quantile(D.bounded("x", 0, 1), 0.5)
    for raw in (rate.at_most(0.085), arms.at_most(0), median.at_most(0.45)):
        for cost in (COST, ev.RDP(2, 0.05)):
            monitor = ev.Monitor(raw.private(cost), simulator({}, cost), restarts=False)
            for key in range(12):
                arm = rng.integers(2, size=monitor.suggested_batch_size)
                y, x = rng.random((2, len(arm)))
                monitor.update(key, {"arm": arm, "y": y < 0.135 - 0.035 * arm, "x": x})
            assert monitor.log_e > 3


def test_the_suggested_size_grows_with_the_noise_the_bins_and_an_uneven_split():
    def size(test):
        return ev.Monitor(test, simulator({}, COST)).suggested_batch_size

    rate, x = ev.mean(D.binary("y")), D.bounded("x", 0, 1)
    even, uneven = (ev.difference(*MEANS, allocation=p).at_most(0) for p in (0.5, 0.1))
    plain = size(rate.private(COST).at_most(0.5))
    assert plain < size(even) < size(ev.difference(*MEANS).at_most(0)) < size(uneven)
    assert size(rate.private(ev.PureDP(0.1)).at_most(0.5)) > 90 * plain
    assert size(rate.private(COST).at_most(0.002)) > 10 * plain
    assert size(ev.quantile(x, 0.5).private(COST).at_most(0.5)) > 5 * plain
    assert size(MEANS[0].at_most(0.5) * MEANS[1].at_most(0.5)) > 2 * plain
