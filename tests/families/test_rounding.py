"""Fixed-point rounding is tiny for one unit, but adds up over a table of the maximum size.

Here all units are identical and lie exactly on the null, so any rejection is false.
"""

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.data.requested_sums import MAX_ROWS, ONE
from evalgebra.runtime.curator import read_tallies
from tests.support import COST, PEOPLE, D, answer_from, statistics

ROWS_PER_PERSON = 10**7
"""Each person has this many rows, of which one differs: a share too small for fixed point."""


def rejects(test, one_unit):
    tallies = {request: MAX_ROWS * answer for request, answer in one_unit.items()}
    return answer_from(test, tallies, np.random.default_rng(0)).rejects(0.001)


@pytest.mark.parametrize("data", [D, PEOPLE], ids=["rows", "people"])
@pytest.mark.parametrize(("side", "sign"), [("at_most", -1), ("at_least", 1)])
@pytest.mark.parametrize("route", ["leaf", "tally"])
def test_a_value_that_rounds_across_the_null_does_not_reject_it(data, side, sign, route):
    family, value = ev.mean(data.bounded("y", 0, 1)), 0.5 + sign * 0.49 / ONE

    def rejected(at):
        leaf, tally = (
            getattr(family, side)(at).private(COST),
            getattr(family.private(COST), side)(at),
        )
        test = leaf if route == "leaf" else tally
        return rejects(test, read_tallies(statistics(test), {data: {"id": [0], "y": [value]}}))

    assert not rejected(value)
    assert rejected(value + sign * 2 / ONE)


def one_person(test, common):
    """One person's `FractionalCounts`, if all rows but one have the common value."""
    (statistic,) = statistics(test)
    (request,) = statistic.requests
    alike = read_tallies([statistic], {PEOPLE: {"id": [0], "y": [common]}})[request]
    return {request: alike / ONE * (ONE * (ROWS_PER_PERSON - 1) // ROWS_PER_PERSON)}


def test_a_share_that_rounds_to_zero_does_not_reject_the_true_frequencies():
    family = ev.frequencies(PEOPLE.categorical("y", ["a", "b"])).private(COST)
    true, false = (
        family.equals([1 - share, share]) for share in (1 / ROWS_PER_PERSON, 100 / ROWS_PER_PERSON)
    )
    assert not rejects(true, one_person(true, "a"))
    assert rejects(false, one_person(false, "a"))


def test_a_share_that_rounds_to_zero_does_not_reject_the_true_distribution():
    def ratio(share):
        laws = stats.bernoulli(1 - share), stats.bernoulli(1)
        return ev.likelihood_ratio(PEOPLE.binary("y"), *laws).private(COST)

    true, false = ratio(1 / ROWS_PER_PERSON), ratio(1000 / ROWS_PER_PERSON)
    assert not rejects(true, one_person(true, 1))
    assert rejects(false, one_person(false, 1))
