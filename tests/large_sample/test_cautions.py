"""Uninformative data gives an unbounded interval with a stated cause, and never an exception."""

import math

import attrs
import numpy as np
import pytest

import evalgebra as ev
from evalgebra.algebra.results.result import Origin
from evalgebra.stats.large_sample.delta_method import Caution
from tests.large_sample.settings import space_filling
from tests.large_sample.synthetic import PEOPLE, cohort, noiseless, noisy

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::evalgebra.DataWarning"),
]

FRAME = cohort(20_000)
REGIONS = ["north", "south", "west"]
AGE = ev.Continuous(18, 90)
RARE = FRAME.assign(
    region=FRAME.region.mask(FRAME.index < 2, "east"), ill=FRAME.ill.shift(2, fill_value=0)
)


def logistic(**by):
    return ev.logistic(ev.mean(PEOPLE.binary("ill")).by(by), list(by))


def assert_unbounded(row, *causes):
    assert (row.low, row.high) == (-math.inf, math.inf)
    assert any(cause.value in " ".join(str(row).split()) for cause in causes), str(row)


CASES = {
    "separation by a level": (
        FRAME.assign(ill=FRAME.sex),
        {"sex": [0, 1]},
        "sex=1",
        [Caution.FEW_EVENTS],
    ),
    "separation by a number": (
        FRAME.assign(ill=(FRAME.age > 50) * 1),
        {"age": AGE},
        "age",
        [Caution.SEPARATION, Caution.STEEP],
    ),
    "an empty level": (FRAME, {"region": [*REGIONS, "east"]}, "region=east", [Caution.FEW_PEOPLE]),
    "a rare reference level": (
        RARE,
        {"region": ["east", *REGIONS]},
        "region=west",
        [Caution.FEW_PEOPLE, Caution.FEW_EVENTS],
    ),
    "a singular design": (
        FRAME.assign(active=FRAME.sex),
        {"sex": [0, 1], "active": [0, 1]},
        "sex=1",
        [Caution.SINGULAR],
    ),
    "a constant number": (FRAME.assign(age=40), {"age": AGE}, "age", [Caution.SINGULAR]),
    "too few events": (
        FRAME.assign(ill=(FRAME.index < 1) * 1),
        {"sex": [0, 1]},
        "sex=1",
        [Caution.FEW_EVENTS],
    ),
    "too steep an effect": (
        FRAME.assign(
            ill=(FRAME.age + np.random.default_rng(0).logistic(0, 4, len(FRAME)) > 50) * 1
        ),
        {"age": AGE},
        "age",
        [Caution.STEEP],
    ),
    "an empty table": (FRAME[:0], {"sex": [0, 1], "age": AGE}, "age", [Caution.FEW_PEOPLE]),
}


@pytest.mark.parametrize("answer", [noiseless, noisy])
@pytest.mark.parametrize("case", CASES)
def test_bad_input_is_unbounded_and_says_why(case, answer):
    frame, by, term, causes = CASES[case]
    assert_unbounded(answer(logistic(**by)[term], frame), *causes)


@pytest.mark.parametrize("regions", [["east", *REGIONS], [*REGIONS, "east"]])
def test_one_rare_level_barely_affects_the_other_coefficients(regions):
    found = noisy(logistic(region=regions, active=[0, 1], age=AGE), RARE)
    without = noisy(logistic(region=REGIONS, active=[0, 1], age=AGE), RARE)
    for term in "active=1", "age":
        width = without[term].high - without[term].low
        assert found[term].high - found[term].low < 1.1 * width
        assert abs(found[term].value - without[term].value) < width / 4


def extreme_tallies(length, rng):
    sparse = rng.exponential(size=length) * (rng.random(length) < 0.4)
    shapes = [np.zeros(length), -np.ones(length), np.eye(length)[rng.integers(length)], sparse]
    shapes += [rng.laplace(size=length), rng.standard_cauchy(length) ** 2, sparse - 0.1]
    return [shape * 10.0 ** rng.integers(-3, 10) for shape in shapes]


@pytest.mark.parametrize("epsilon", [1.0, 1e6])
def test_even_an_extreme_tally_gets_an_answer(epsilon):
    rng = np.random.default_rng(0)
    for setting in space_filling(1):
        question = attrs.evolve(setting, epsilon=epsilon).expression._question
        (release,) = question.releases
        for tally in extreme_tallies(len(release.coordinates), rng):
            found = question.answer(Origin(question, {release: release.observe(tally)}))
            assert 0 <= found.p <= 1 if setting.question == "test" else found.low <= found.high
