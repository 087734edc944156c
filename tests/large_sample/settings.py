"""Synthetic populations and questions, whose true values are computed without the library."""

import functools
import itertools
import math

import attrs
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import evalgebra as ev
from tests.large_sample.simulation import Coverage, Population
from tests.large_sample.synthetic import PEOPLE

_Z = np.linspace(-3, 3, 21)
_NORMAL = stats.norm.pdf(_Z)
# The values of a covariate, their relative probabilities, and the analyst's bounds.
COVARIATES = {
    "normal": (_Z, _NORMAL, (-3, 3)),
    "loose": (_Z, _NORMAL, (-6, 12)),
    "skewed": (np.exp(0.7 * _Z), _NORMAL, (0, 9)),
    "heavy-tailed": (np.sinh(_Z), _NORMAL, (-11, 11)),
    "three values": (np.array([0.0, 1, 4]), np.array([5.0, 4, 1]), (0, 4)),
    "mostly zero": (np.append(0, 3.5 + _Z), np.append(8, _NORMAL), (0, 7)),
    "two humps": (_Z, stats.norm.pdf(np.abs(_Z), 2, 0.4), (-3, 3)),
}
RATES = {"common": 0.3, "rare": 0.02, "very rare": 0.002}
AMOUNTS = {"symmetric": 20, "skewed": 60, "loose": 200}
"""The upper bound of each outcome that is not binary."""
REGIONS = [0.5, 0.3, 0.19, 0.01]


@functools.cache
def population(outcome, covariate, slope, misspecified):
    """A population in which ``slope`` is the effect of one standard deviation of x.

    If ``misspecified``, x has a nonlinear effect, and the arm's effect depends on the region.
    Otherwise the region has no effect.
    """
    values, probabilities, _ = COVARIATES[covariate]
    mean = np.average(values, weights=probabilities)
    scores = (values - mean) / math.sqrt(np.average((values - mean) ** 2, weights=probabilities))
    ys = np.arange(2 if outcome in RATES else 9)
    grid = itertools.product([0, 1], range(4), range(len(values)), [1, 5], ys)
    arm, region, at, weight, y = np.array(list(grid)).T
    z = scores[at]
    probability = probabilities[at] * np.take(REGIONS, region) * np.where(weight == 1, 0.8, 0.2)
    probability *= stats.bernoulli.pmf(arm, expit(0.4 * z + 0.3 * region - 0.5))
    effect = slope * z + 0.4 * arm + 0.3 * (weight == 5)
    if misspecified:
        effect += 0.5 * np.sin(2 * z) + np.take([0, 0.3, -0.3, 2], region) * (2 * arm - 0.5)
    if outcome in RATES:
        probability *= stats.bernoulli.pmf(y, expit(effect + stats.logistic.ppf(RATES[outcome])))
    else:
        probability *= stats.binom.pmf(y, 8, expit(effect / 2 - 1.5 * (outcome == "skewed")))
        y = np.array([0, 1, 2, 4, 8, 15, 30, 45, 60])[y] if outcome == "skewed" else 2 + 2 * y
    rows = {"arm": arm, "region": region, "x": values[at], "weight": weight, "y": y}
    return Population(pd.DataFrame(rows), probability)


def ordinary_fit(design, y, counts, link="identity", weights=1):
    """The coefficients, and each row's influence on them, by Newton's method."""
    inverse_link = {"identity": lambda x: x, "logit": expit, "log": np.exp}[link]
    coefficients = np.zeros(design.shape[1])
    for _ in range(60):
        means = inverse_link(design @ coefficients)
        slopes = {"identity": 1, "logit": means * (1 - means), "log": means}[link]
        inverse = np.linalg.pinv((design.T * (counts * weights * slopes)) @ design)
        influence = (design @ inverse) * (weights * (y - means))[:, None]
        step = counts @ influence
        coefficients += step / max(1, np.abs(design @ step).max() / 4 * (link != "identity"))
        if np.abs(step).max() < 1e-9:
            break
    return coefficients, influence


MODELS = {"identity": ev.regression, "logit": ev.logistic, "log": ev.poisson}


@attrs.frozen
class Setting:
    """A question, a population, a sample size and a cost.

    ``terms`` and ``link`` give the model that defines the truth. Unless the question is an adjusted
    one, it is about the last coefficient. With Gaussian noise, the cost is ZCDP(ε²/2).
    """

    question: str
    size: int
    epsilon: float = 1.0
    law: str = "laplace"
    outcome: str = "common"
    link: str = "identity"
    terms: tuple[str, ...] = ()
    covariate: str = "normal"
    slope: float = 0.5
    misspecified: bool = False
    degree: int = 4
    weighted: bool = False

    @functools.cached_property
    def population(self):
        """Rows that differ only in columns that are not read are merged, for speed."""
        whole = population(self.outcome, self.covariate, self.slope, self.misspecified)
        rows = whole.rows.assign(probability=whole.probabilities)
        unread = {name: 0 for name in ("arm", "region", "x") if name not in " ".join(self.terms)}
        merged = rows.assign(**unread).groupby(list(whole.rows), as_index=False).sum()
        return Population(merged, merged.probability)

    @property
    def expression(self):
        y = PEOPLE.binary("y")
        if self.outcome in AMOUNTS:
            y = PEOPLE.bounded("y", 0, AMOUNTS[self.outcome])
        levels = {"arm": [0, 1], "region": range(4), "weight": [1, 5]}
        levels["x"] = ev.Continuous(*COVARIATES[self.covariate][2], degree=self.degree)
        used = {name: each for name, each in levels.items() if name in " ".join(self.terms)}
        mean = ev.mean(y, weights=PEOPLE.bounded("weight", 0, 6) if self.weighted else None)
        cost = ev.PureDP(self.epsilon) if self.law == "laplace" else ev.ZCDP(self.epsilon**2 / 2)
        cells = mean.by(used or {"arm": [0, 1]}).private(cost, self.law)
        return ev.approximate(self._quantity(cells, mean.private(cost, self.law)))

    def _quantity(self, cells, mean):
        match self.question:
            case "mean":
                return mean
            case "difference" | "ratio" | "odds_ratio":
                return getattr(ev, self.question)(cells.cell(arm=1), cells.cell(arm=0))
            case "difference in differences":
                gaps = [[cells.cell(arm=a, weight=w) for a in (1, 0)] for w in (5, 1)]
                return ev.difference(*(ev.difference(*each) for each in gaps))
            case "standardised mean":
                return cells.adjusted(arm=1)
        fit = MODELS[self.link](cells, list(self.terms))
        if self.question == "adjusted mean":
            return fit.adjusted(arm=1)
        if self.question == "test":
            return fit.test(self.terms[-1])
        return fit[ev.approximate(fit)._question.quantities.terms[-1]]

    def _design(self, rows):
        factors = {name: [rows[name].to_numpy()] for name in ("arm", "x")}
        factors["x^2"], factors["weight"] = [factors["x"][0] ** 2], [rows.weight.to_numpy() == 5]
        factors["region"] = [rows.region.to_numpy() == level for level in (1, 2, 3)]
        terms = (itertools.product(*map(factors.get, term.split(":"))) for term in self.terms)
        return np.column_stack([np.ones(len(rows)), *map(math.prod, itertools.chain(*terms))])

    def ordinary(self, counts):
        """The non-private estimate and its robust standard error, on the scale of the link."""
        rows = self.population.rows[counts > 0]
        counts, weights = counts[counts > 0], rows.weight.to_numpy() ** self.weighted
        fit, influence = ordinary_fit(
            self._design(rows), rows.y.to_numpy(), counts, self.link, weights
        )
        value, influences = fit[-1], influence[:, -1]
        if self.question in ("adjusted mean", "standardised mean"):
            design, shares = self._design(rows.assign(arm=1)), weights / (counts @ weights)
            means, slopes = design @ fit, 1
            if self.link != "identity":
                means = expit(means) if self.link == "logit" else np.exp(means)
                slopes = means * (1 - means) if self.link == "logit" else means
            value = counts @ (shares * means)
            influences = shares * (means - value) + influence @ (
                (counts * shares * slopes) @ design
            )
        return value, math.sqrt(counts @ influences**2)

    @property
    def truth(self):
        value = self.ordinary(self.population.probabilities)[0]
        return math.exp(value) if self.question in ("ratio", "odds_ratio") else value

    def coverage(self, runs, seed=0):
        """For a test, a miss is a p-value of 0.05 or less, and p = 1 counts as unbounded."""
        found = self.population.answers(self.expression, self.size, runs, seed)
        if self.question == "test":
            p = np.array([each.p for each in found])
            return Coverage(np.mean(p <= 0.05), np.mean(p == 1), math.nan)
        return Coverage.of(found, self.truth)

    def ordinary_coverage(self, runs, seed=0):
        """The coverage of the ordinary robust interval, on the samples that `coverage` draws."""
        truth = self.ordinary(self.population.probabilities)[0]
        samples = self.population.samples(self.size, runs, seed)
        values, errors = np.array([self.ordinary(counts) for counts in samples]).T
        missed = np.mean(np.abs(values - truth) > 1.96 * errors)
        return Coverage(missed, 0.0, 2 * 1.96 * np.median(errors))

    def __str__(self):
        changed = attrs.asdict(self, filter=lambda field, value: value != field.default)
        return ", ".join(f"{name}={value}" for name, value in changed.items())


_ADJUSTED = ("arm", "region", "arm:region")
# Each question, with its link, its terms and its outcomes.
QUESTIONS = [
    ("mean", "identity", (), RATES),
    ("mean", "identity", (), AMOUNTS),
    ("difference", "identity", ("arm",), RATES | AMOUNTS),
    ("ratio", "log", ("arm",), RATES | AMOUNTS),
    ("odds_ratio", "logit", ("arm",), RATES),
    ("difference in differences", "identity", ("arm", "weight", "arm:weight"), RATES | AMOUNTS),
    ("standardised mean", "identity", _ADJUSTED, RATES | AMOUNTS),
    ("adjusted mean", "logit", ("arm", "x"), RATES),
    ("coefficient", "identity", ("arm", "x"), AMOUNTS),
    ("coefficient", "identity", ("x", "x^2"), AMOUNTS),
    ("coefficient", "logit", ("region", "arm"), RATES),
    ("coefficient", "logit", ("arm", "x"), RATES),
    ("coefficient", "logit", ("x", "arm"), RATES),
    ("coefficient", "logit", ("x", "x^2"), RATES),
    ("coefficient", "log", ("arm", "x"), RATES | AMOUNTS),
    ("test", "logit", ("arm", "region"), RATES),
]


def space_filling(each, seed=0):
    """Some settings for each question, from a Latin hypercube over all else that can vary."""
    for number, (question, link, terms, outcomes) in enumerate(QUESTIONS):
        choices = {
            "size": [10**power for power in range(2, 7)],
            "epsilon": [0.1, 0.3, 1.0, 3.0, 10.0],
            "law": ["laplace", "gaussian"],
            "outcome": list(outcomes),
            "slope": [0.0] if question == "test" else [0.25, 0.5, 1.0, 2.0],
            "misspecified": [False] if question == "test" else [False, True],
            "weighted": [False, False, True],
            "covariate": list(COVARIATES) if "x" in terms else ["normal"],
            "degree": [4, 6] if "x^2" in terms else [2, 3, 4, 4, 6] if "x" in terms else [4],
        }
        cube = stats.qmc.LatinHypercube(len(choices), seed=100 * seed + number).random(each)
        for point in cube:
            pairs = zip(choices.items(), point, strict=True)
            chosen = {name: values[int(u * len(values))] for (name, values), u in pairs}
            yield Setting(question, link=link, terms=terms, **chosen)


def _model(link, terms, size, epsilon, **others):
    return Setting("coefficient", size, epsilon, link=link, terms=tuple(terms.split()), **others)


_ARMS = {"terms": ("arm",), "outcome": "rare"}
# Each of these settings is a hard case for one part of the method.
HARD = {
    "noise alone": Setting("difference", 1000, 0.1, "gaussian", terms=("arm",)),
    "one Laplace draw": Setting("mean", 10_000, 0.1, outcome="loose"),
    "few events in a rate": Setting("mean", 1000, 0.1, outcome="rare"),
    "few events in a difference": Setting("difference", 100, 10.0, **_ARMS),
    "few events in a ratio": Setting("ratio", 1000, 0.3, link="log", **_ARMS),
    "few events in an odds ratio": Setting("odds_ratio", 300, 3.0, link="logit", **_ARMS),
    "few events in a model": _model("logit", "arm", 1000, 0.3, outcome="rare"),
    "a rare level": _model("logit", "arm region", 3000, 1.0, misspecified=True),
    "a rare level left out": _model("logit", "region arm", 3000, 0.3, misspecified=True),
    "a rare level left out of least squares": _model(
        "identity", "region arm", 3000, 0.3, outcome="symmetric", misspecified=True
    ),
    "a rare stratum": Setting("standardised mean", 1000, 1.0, terms=_ADJUSTED, misspecified=True),
    "a noisy design": _model("identity", "arm x", 1000, 0.3, outcome="symmetric", slope=2.0),
    "a spike": _model("logit", "arm x", 10**6, 1.0, covariate="mostly zero", slope=1.0),
    "heavy tails": _model("logit", "arm x", 10**6, 10.0, covariate="heavy-tailed"),
    "three values": _model("log", "arm x", 10**6, 1.0, covariate="three values", degree=3),
    "degree 2": _model(
        "identity", "x", 10**6, 10.0, outcome="skewed", covariate="loose", slope=2.0, degree=2
    ),
    "a square": _model(
        "identity", "x x^2", 10**6, 10.0, outcome="loose", covariate="heavy-tailed", slope=2.0
    ),
    "a joint test": Setting("test", 10_000, 0.3, link="logit", terms=("arm", "region"), slope=0.0),
}
