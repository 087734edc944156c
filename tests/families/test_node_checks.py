"""A statistic checks its own arguments, so privacy does not depend on the public functions."""

import math

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.estimands.conformal_statistics import Calibrate, ScoreCounts
from evalgebra.estimands.grouped.life_table import LifeTable
from evalgebra.estimands.grouped.tallies import CellSums
from evalgebra.estimands.mean import MeanGrid, Sums
from evalgebra.estimands.quantile import Bins, QuantileOf
from evalgebra.estimands.ratio_of_paired_means import JointSums
from evalgebra.runtime.curator import read_tallies
from tests.families.catalogue import in_one_block
from tests.support import PEOPLE, D

Y, X, T = D.binary("y"), D.bounded("x", 1, 2), D.numeric("x")
BY = ev.mean(Y).by(y=[0, 1])._question.by


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Calibrate(D.bounded("x", -1, 2), 10), "lower bound above 0"),
        (lambda: Calibrate(X, -1), "min_size"),
        (lambda: Bins(X, (1.5, math.nan)), "NaN"),
        (lambda: QuantileOf(Bins(X, (1.5,)), 1.5), "between 0 and 1"),
        (lambda: CellSums(Y, BY, PEOPLE.bounded(ev.col("x").sum(), 0, 9)), "same slice"),
        (lambda: LifeTable(T, Y, (math.nan,)), "start the edges"),
        (lambda: LifeTable(T, Y, (0.0, 2.0, 1.0)), "ascend"),
        (lambda: JointSums(D.bounded("x", -1, 2), Y), "negative"),
        (lambda: JointSums(X, PEOPLE.binary("y")).requests, "same slice"),
    ],
)
def test_a_node_refuses_arguments_that_its_sensitivity_does_not_cover(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("column", [T, D.categorical("x", [0, 1])])
@pytest.mark.parametrize(
    "build", [Sums, lambda c: CellSums(c, BY), lambda c: MeanGrid(c, 2, ev.Bets.uniform(0.2))]
)
@pytest.mark.parametrize("values", [[], [0.0, 1e9]])
def test_a_mean_of_a_column_without_bounds_fails_on_every_table(build, column, values):
    with pytest.raises(AttributeError, match="low"):
        read_tallies([build(column)], {D: {"x": np.array(values), "y": np.array(values)}})


@pytest.mark.parametrize(
    "statistic",
    [
        Bins(X, (1.7, 1.2, 1.2, 5.0)),
        Bins(T, (math.inf, 0.0, -math.inf)),
        Bins(X, ()),
        ScoreCounts(D.bounded("x", -5, 5), 0),
        LifeTable(T, T, (0.0, 1.5, math.inf)),
        LifeTable(X, X, (0.0,)),
    ],
    ids=repr,
)
def test_a_tally_with_unchecked_edges_or_columns_still_counts_each_unit_once(statistic):
    def counts(values):
        tallies = read_tallies([statistic], {D: {"x": np.array(values)}})
        return statistic.compute(tallies, in_one_block)

    values = [-math.inf, -3.0, 0.0, 0.4, 1.2, 1.5, 1.7, 9.0, math.inf]
    changes = np.diff([counts(values[:size]) for size in range(len(values) + 1)], axis=0)
    assert np.abs(changes).sum(axis=1).max() == 1


def test_a_raw_question_in_a_private_wrapper_gives_no_answer():
    mistaken = ev.PrivateFamily(ev.mean(Y)._question)
    with pytest.raises(KeyError):
        ev.Evaluator({D: {"y": [0, 1]}}, ev.PureDP(1)).run(mistaken)
