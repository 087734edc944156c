"""A result's text names the quantity that its interval covers."""

import re

import numpy as np
import pytest

import evalgebra as ev
from tests.support import COST, PEOPLE, D, simulator

RAW = ev.mean(D.binary("y")).by(arm=[0, 1], site=[0, 1])


def test_a_regression_of_a_share_says_that_unlisted_categories_are_left_out():
    counts = ev.frequencies(D.categorical("c", ["x", "y"])).by(arm=[0, 1])
    table = {"c": ["x", "y", "z"] * 200, "arm": [0, 1] * 300}
    found = ev.without_privacy(
        ev.estimate(ev.regression(counts.share("x"), ["arm"])["intercept"]), {D: table}
    )
    assert found.value == pytest.approx(1 / 2)
    assert "only the listed categories are counted" in repr(found)


def test_a_monitors_interval_for_two_cells_says_that_the_effect_must_be_constant():
    cells = RAW.private(COST)
    monitor = ev.Monitor(
        ev.difference(cells.cell(arm=1), cells.cell(arm=0)).equals(0), simulator({})
    )
    assert "if the effect is the same in every batch" in repr(monitor.interval())


@pytest.mark.parametrize("measure", [ev.difference, ev.ratio, ev.odds_ratio])
def test_comparing_two_cells_before_or_after_private_gives_the_same_expression(measure):
    cells, raw = RAW.private(COST), measure(RAW.cell(arm=1), RAW.cell(arm=0))
    assert raw.private(COST) == measure(cells.cell(arm=1), cells.cell(arm=0))
    with pytest.raises(TypeError, match="no raw e-value"):
        raw.at_most(1)


def test_a_condition_can_be_weighted_or_be_the_weight():
    table = {"bmi": [35, 20, 31, None, 25], "w": [3, 1, 2, 4, 2]}
    obese, weight = D.binary(ev.col("bmi") >= 30), D.bounded("w", 0, 4)
    for family, truth in (
        (ev.mean(obese, weights=weight), 5 / 8),
        (ev.mean(weight, weights=obese), 5 / 2),
        (ev.mean(D.bounded(ev.col("bmi") >= 30, 0, 0.5), weights=weight), 5 / 16),
    ):
        found = ev.without_privacy(ev.estimate(family), {D: table})
        assert (found.value, found.size) == (pytest.approx(truth, abs=1e-5), 4)


def test_a_persons_rows_are_weighted_before_they_are_averaged():
    family = ev.mean(PEOPLE.binary("y"), weights=PEOPLE.bounded("w", 0, 4))
    table = {"id": [1, 1, 2], "y": [1, 0, 0], "w": [4, 0, 2]}
    found = ev.without_privacy(ev.estimate(family), {PEOPLE: table})
    assert found.value == pytest.approx(np.mean([4, 0]) / (2 + 2))
    assert "rows is weight times value" in repr(found.validity)


def test_adjusted_means_of_two_slices_each_name_their_own_mix():
    """Age alone decides y, so a difference is left only because the sites' mixes differ."""
    old = [0] * 1600 + [1] * 400 + [0] * 400 + [1] * 1600
    table = {"site": ["A"] * 2000 + ["B"] * 2000, "old": old, "y": old, "arm": [0, 1] * 2000}
    first, second = (
        ev.mean(site.binary("y")).by(arm=[0, 1], old=[0, 1]).adjusted(arm=1)
        for site in D.partition("site", ["A", "B"])
    )
    found = ev.without_privacy(ev.estimate(ev.difference(second, first)), {D: table})
    assert found.low > 0.5
    for site in "AB":
        assert re.search(f"to the mix in d where site = {site}[;.]", repr(found))
        assert f"everyone counted in d where site = {site}." in repr(found.validity)
