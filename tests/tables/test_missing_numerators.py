"""A ratio of two columns drops the rows with no numerator, and warns the custodian of it."""

import warnings

import pytest

import evalgebra as ev
from tests.support import PEOPLE, D, simulator

COST = ev.PureDP(1)
LOG = {"id": [1, 1, 2, 3], "x": [2, None, 1, 0], "z": [4, 6, 5, 1]}


def mean(dataset, name="x"):
    return ev.mean(dataset.bounded(name, 0, 9))


def ratio(dataset):
    return ev.ratio(mean(dataset), mean(dataset, "z"))


def warnings_of(family, source, dataset=D):
    with warnings.catch_warnings(record=True, action="always") as raised:
        simulator({dataset: source}).run(ev.estimate(family.private(COST)))
    return [str(each.message) for each in raised]


@pytest.mark.parametrize("dataset", [D, PEOPLE])
def test_a_blank_numerator_is_warned_of_and_each_remedy_works(dataset):
    (message,) = warnings_of(ratio(dataset), LOG, dataset)
    assert "some rows have z but no x" in message
    assert "Recoded(source, {'x': dict(blank=0)})" in message
    assert "filter(~col('x').is_missing())" in message
    assert not warnings_of(ratio(dataset), ev.Recoded(LOG, {"x": {"blank": 0}}), dataset)
    assert not warnings_of(ratio(dataset.filter(~ev.col("x").is_missing())), LOG, dataset)


def test_a_blank_numerator_is_seen_where_the_denominator_is_at_its_lower_bound():
    bounded = ev.ratio(mean(D), ev.mean(D.bounded("z", 6, 9)))
    assert any("but no x" in each for each in warnings_of(bounded, LOG))


def test_ordinary_blanks_are_not_warned_of():
    assert not warnings_of(ratio(D), LOG | {"z": [4, 0, 5, 1]})
    assert not warnings_of(ratio(D), LOG | {"z": [4, None, None, 1]})
    assert not warnings_of(ev.mean(D.bounded("x", 0, 9), weights=D.bounded("z", 0, 9)), LOG)


def test_a_file_is_checked_too_and_a_strict_run_is_refused(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("x,z\n2,4\n,6\n")
    evaluator = ev.Evaluator({D: path}, COST, strict=True)
    with pytest.raises(ev.DataError, match="some rows have z but no x"):
        evaluator.run(ev.estimate(ratio(D).private(COST)))
    assert evaluator.remaining == COST
