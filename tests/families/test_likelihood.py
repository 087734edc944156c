"""Private likelihood-ratio e-values are valid, and grow under the alternative."""

import math

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from tests import support
from tests.support import COST, PEOPLE, D, columns, null_mean, people, simulator

X = D.numeric("y")
PAIRS = [
    (stats.bernoulli(0.3), stats.bernoulli(0.7)),
    (stats.poisson(3), stats.poisson(2)),
    (stats.binom(10, 0.5, loc=-5), stats.dlaplace(0.5)),
    (stats.hypergeom(20, 7, 12), stats.binom(7, 0.5)),
    (stats.norm(), stats.norm(0.2)),
    (stats.norm(), stats.cauchy()),
    (stats.expon(), stats.gamma(2)),
    (stats.uniform(), stats.uniform(0.5, 1)),
]


def one_row_outcomes(release, distribution):
    """(Probability, exact statistic) pairs for one row, over the support or a fine grid."""
    (request,) = release.statistic.requests
    edges = np.array(request.edges)
    if hasattr(distribution, "pmf"):
        points = np.arange(-60, 61)
        masses = distribution.pmf(points)
    else:
        points = np.concatenate([[edges[0] - 1], (edges[1:] + edges[:-1]) / 2, [edges[-1] + 1]])
        masses = np.diff(distribution.cdf([-np.inf, *edges, np.inf]))
    return [
        (p, support.exact(release.statistic, {"y": [x]}))
        for p, x in zip(masses, points, strict=True)
    ]


@pytest.mark.parametrize("pair", range(len(PAIRS)))
@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("cost", [ev.PureDP(0.1), ev.PureDP(5), COST])
def test_the_null_mean_is_one_and_evidence_grows_under_the_alternative(pair, swap, cost):
    null, alternative = PAIRS[pair][:: -1 if swap else 1]
    (release,) = support.releases(ev.likelihood_ratio(X, null, alternative).private(cost))
    assert (
        0.9999 < support.mean_of_scalars(release, one_row_outcomes(release, null))[0] <= 1 + 1e-10
    )
    growth = sum(p * value[0] for p, value in one_row_outcomes(release, alternative))
    assert growth == pytest.approx(release.statistic.growth_rate, abs=1e-8)
    assert growth > 0
    assert release.coordinates[0].power == 1


@pytest.mark.parametrize(
    "pair", [(stats.beta(1, 0.05), stats.beta(1, 0.1)), (stats.zipf(2), stats.zipf(1.5))]
)
def test_extreme_distributions_are_not_rejected_on_their_own_samples(pair):
    data = {D: {"y": pair[0].rvs(50_000, random_state=0)}}
    assert simulator(data).run(ev.likelihood_ratio(X, *pair).private(ev.PureDP(1))).log_e < 0


def test_a_persons_payoffs_are_averaged_and_not_their_values():
    test = ev.likelihood_ratio(
        PEOPLE.numeric("y"), stats.binom(2, 0.5), stats.randint(1, 2)
    ).private(COST)
    # Every person's values average to 1, which is all that the alternative allows.
    assert 0.5 < null_mean(test, people([[0, 2], [1, 1, 1]], [0.5, 0.5], 6)) <= 1
    binary = ev.likelihood_ratio(D.binary("y"), *PAIRS[0]).private(COST)
    assert null_mean(binary, columns([0, 1], [0.7, 0.3], 8)) == pytest.approx(1, abs=1e-6)


def test_without_privacy_it_is_the_exact_ratio():
    values = np.array([-3.0, 0.1, 40])
    exact = ev.without_privacy(
        ev.likelihood_ratio(X, stats.norm(), stats.norm(1)), {D: {"y": values}}
    )
    assert exact.log_e == pytest.approx((values - 0.5).sum())
    ruled_out = ev.without_privacy(
        ev.likelihood_ratio(X, stats.uniform(), stats.norm()), {D: {"y": values}}
    )
    assert ruled_out.e == math.inf


def test_the_ratio_is_clamped_inside_a_raw_mixture_too():
    both = ev.mix(
        *(ev.likelihood_ratio(X, stats.norm(), stats.norm(shift)) for shift in (-0.5, 0.5))
    )
    assert both.validity.sensitivities[0].value == math.inf
    assert both.private(ev.PureDP(1)).validity.sensitivities[0].value <= 0.8
    data = {D: {"y": np.random.default_rng(0).normal(-0.5, 1, 500)}}
    assert simulator(data).run(both.private(ev.PureDP(1))).rejects(1e-6)


def test_equal_distributions_are_one_release_however_they_are_written():
    assert ev.likelihood_ratio(X, stats.norm(0, 1), stats.gamma(2, 0, 3)) == ev.likelihood_ratio(
        X, stats.norm(), stats.gamma(scale=3.0, a=2)
    )


@pytest.mark.parametrize(
    ("column", "null", "alternative", "error", "cause"),
    [
        (D.bounded("y", 0, 1), stats.norm(), stats.norm(1), TypeError, "unclamped"),
        (D.binary("y"), stats.poisson(1), stats.poisson(2), ValueError, "numeric"),
        (X, stats.vonmises(2), stats.vonmises(1), ValueError, "circular"),
        (X, stats.norm(1e9, 1e-7), stats.norm(1e9, 2e-7), ValueError, "accurately"),
        (X, stats.norm, stats.norm(1), TypeError, "parameters"),
        (X, stats.norm(0, -1), stats.norm(1), ValueError, "does not allow"),
        (X, stats.norm(), stats.poisson(1), ValueError, "both discrete"),
        (X, stats.norm(), stats.norm(0), ValueError, "differ"),
    ],
)
def test_bad_arguments_name_their_cause(column, null, alternative, error, cause):
    with pytest.raises(error, match=cause):
        ev.likelihood_ratio(column, null, alternative).private(COST)
