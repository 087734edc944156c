"""Trees of counts, and what a quantile's result says that it tested."""

import math

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.stats.ranks import Tree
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


def test_a_rank_in_the_finest_tree_holds_few_draws_of_noise_that_is_split_three_ways():
    (release,) = releases(ev.quantile(D.bounded("y", 0, 1), 0.5, resolution=4096).private(COST))
    below, above = release.statistic.tree.split(np.zeros(4368), np.arange(4097))
    assert (below.draws + above.draws).max() == 16 + 15 + 15
    assert release.calibration.parts == 3


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("at", [0, 5, 7, 7.5, 19.5])
def test_a_trees_bias_is_exactly_enough(law, at):
    median = ev.quantile(D.bounded("y", 0, 21), 0.4, resolution=21).private(ev.RDP(2, 5), law)
    # All that the null allows lies beyond the bin of the tested value.
    test = median.at_most(at, bets=ev.Bets.uniform(0.1))
    assert null_mean(test, columns([at, 21], [0.4, 0.6], 5)) == pytest.approx(1, abs=1e-9)
    test = median.at_least(at + 1, bets=ev.Bets.uniform(0.1))
    assert null_mean(test, columns([0, at + 1], [0.4, 0.6], 5)) == pytest.approx(1, abs=1e-9)


def test_one_tree_serves_every_quantile_and_is_finer_than_flat_bins():
    x, values = D.bounded("y", 0, 1000), np.linspace(0, 100, 50_000)
    quartiles = [ev.quantile(x, q, resolution=4096).private(COST) for q in (0.25, 0.75)]
    low, high = simulator({D: {"y": values}}, COST).run(quartiles)
    assert 23.5 < low.low < 25 < low.high < 26.5 < 73.5 < high.low < 75 < high.high < 76.5


def test_a_monitor_follows_a_tree():
    slow = ev.quantile(D.bounded("y", 0, 100), 0.9, resolution=256).private(COST)
    monitor, rng = ev.Monitor(slow.at_most(25), simulator({}, COST)), np.random.default_rng(0)
    for day in range(5):
        monitor.update(day, {"y": rng.exponential(10, 2000)})
    found = monitor.interval()
    assert not monitor.alarm
    assert 20 < found.low < 10 * math.log(10) < found.high < 27
    assert monitor.update("late", {"y": rng.exponential(20, 2000)}).alarm


CALLS = ev.quantile(D.numeric("y"), 0.95, edges=[50, 100, 200, 500])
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
