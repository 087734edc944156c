"""The simulations of coverage draw the tally that the library would compute."""

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.algebra.releases import statistic_of
from tests.large_sample.simulation import Population, real_tally
from tests.large_sample.synthetic import PEOPLE, cohort

BY = {"age": ev.Continuous(30, 70, degree=3), "sex": [1, 0], "visits": ev.Ranges([0, 1, 3])}
WEIGHTS = PEOPLE.bounded("weight", 0.2, 2)


@pytest.mark.parametrize(
    "quantity",
    [
        ev.mean(PEOPLE.binary("ill")).by(BY),
        ev.mean(PEOPLE.bounded("score", 15, 25), weights=WEIGHTS).by(BY),
        ev.survival(PEOPLE.numeric("years"), PEOPLE.binary("died"), edges=[1, 2, 4]).by(BY),
        ev.mean(PEOPLE.bounded("score", 15, 25), weights=WEIGHTS),
    ],
)
def test_the_features_add_up_to_the_real_tally(quantity):
    rows = cohort(100).round({"years": 0})
    (statistic,) = map(statistic_of, ev.approximate(quantity)._question.sources)
    found = Population(rows).tally(statistic, np.ones(len(rows)))
    assert found == pytest.approx(real_tally(statistic, rows), abs=1e-4)
