"""Shared helpers that evaluate expressions and compute the exact null means of e-values."""

import itertools
import math

import numpy as np
from scipy import stats

import evalgebra as ev
from evalgebra.algebra.releases import statistic_of
from evalgebra.algebra.results.result import Origin
from evalgebra.runtime.curator import read_tallies

D = ev.Dataset("d")
PEOPLE = ev.Dataset("d", unit="id")
COST = ev.RDP(2, 0.5)
LAWS = ["gaussian", "laplace"]


def simulator(data, budget=ev.RDP(2, 1e6), seed=0, ledger=None):  # noqa: B008
    """An evaluator with seeded noise and, by default, a very large budget."""
    return ev.Evaluator(data, budget=budget, ledger=ledger, noise=ev.SeededNoise(seed))


def releases(expr):
    return expr._question.releases


def statistics(expr):
    return [statistic_of(source) for source in expr._question.sources]


def exact(statistic, table, blocks=None):
    """A statistic of one table, before any noise."""
    dataset = ev.Dataset("d", unit=statistic.slices[0].unit)
    return statistic.compute(read_tallies([statistic], {dataset: table}), blocks)


def draw(noise, rng, size=None):
    return (rng.normal if noise.law == "gaussian" else rng.laplace)(0, noise.scale, size)


def noisy(release, values, rng):
    """The release of these exact values, with noise that the test draws itself."""
    pairs = zip(values, release.coordinates, strict=True)
    return release.observe(np.array([c.power * value + draw(c.noise, rng) for value, c in pairs]))


def answer_from(expr, tallies, rng):
    """The result from exact tallies plus new noise. No rows are read, so n can be huge."""
    observed = {r: noisy(r, r.statistic.compute(tallies, None), rng) for r in releases(expr)}
    return expr._question.answer(Origin(expr._question, observed))


def quadrature(noise):
    """Points and weights for an expectation over the noise."""
    if noise.law == "gaussian":
        points, weights = np.polynomial.hermite_e.hermegauss(60)
        return noise.scale * points, weights / math.sqrt(2 * math.pi)
    points, weights = np.polynomial.laguerre.laggauss(60)
    return noise.scale * np.concatenate([points, -points]), np.concatenate([weights, weights]) / 2


def mean_of_scalars(release, outcomes):
    """The exact mean of each released e-value, over the noise and (probability, value) pairs."""
    means = []
    for index, coordinate in enumerate(release.coordinates):
        points, weights = quadrature(coordinate.noise)
        bias = -release.observe(np.zeros(len(release.coordinates))).values[index]
        from_data = sum(p * math.exp(coordinate.power * values[index]) for p, values in outcomes)
        means.append(from_data * (weights @ np.exp(points - bias)))
    return np.array(means)


def mean_from_tally(test, outcomes):
    """The exact mean of an e-value on one noisy tally. Each bet's log wealth is affine in it."""
    (release,) = releases(test)
    size = len(release.coordinates)

    def wagers(values):
        return test._question.term.wagers({release: release.observe(np.asarray(values, float))})

    base, log_weights = wagers(np.zeros(size))
    usable = np.isfinite(base)
    slopes = np.array([wagers(corner).log_wealth[usable] - base[usable] for corner in np.eye(size)])
    points, weights = quadrature(release.coordinates[0].noise)
    from_noise = np.prod(np.exp(slopes[..., None] * points) @ weights, axis=0)
    from_data = sum(p * np.exp(wagers(values).log_wealth[usable]) for p, values in outcomes)
    return float(np.exp(log_weights[usable]) @ (from_data * from_noise))


def null_mean(test, tables):
    """The exact mean of a private e-value with one release, over (probability, table) pairs."""
    (release,) = releases(test)
    outcomes = [(p, exact(release.statistic, table)) for p, table in tables]
    assert math.isclose(sum(p for p, _ in outcomes), 1)
    if release.statistic.is_tally:
        return mean_from_tally(test, outcomes)
    return float(mean_of_scalars(release, outcomes)[0])


def samples(atoms, probabilities, size):
    """Every multiset of ``size`` draws, with its probability."""
    for chosen in itertools.combinations_with_replacement(range(len(atoms)), size):
        counts = np.bincount(chosen, minlength=len(atoms))
        yield stats.multinomial.pmf(counts, size, probabilities), [atoms[i] for i in chosen]


def columns(atoms, probabilities, size, name="y"):
    """Every one-column table of ``size`` draws from the atoms, with its probability."""
    return [(p, {name: values}) for p, values in samples(atoms, probabilities, size)]


def people(atoms, probabilities, size, name="y"):
    """As `columns`, where an atom lists one person's rows."""
    return [
        (
            p,
            {
                "id": [i for i, rows in enumerate(chosen) for _ in rows],
                name: [*itertools.chain(*chosen)],
            },
        )
        for p, chosen in samples(atoms, probabilities, size)
    ]


def plausibly_at_most(failures, trials, rate):
    """Whether a one-sided binomial test at level 0.001 accepts this bound on the failure rate."""
    return stats.binom.sf(failures - 1, trials, rate) > 1e-3
