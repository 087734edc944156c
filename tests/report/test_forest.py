"""Forest plots of estimates: limits, scales, reference lines and unbounded intervals."""

import io
import math

import attrs
import pytest

import evalgebra as ev
from evalgebra.families.regression import regression
from evalgebra.report.forest_plot import plot_estimates

pytestmark = pytest.mark.filterwarnings("error", "ignore::evalgebra.DataWarning")

COST = ev.RDP(2, 0.5)


def drawn(ax, marker):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    lines = (each for each in ax.lines if each.get_marker() == marker and len(each.get_xdata()))
    return [list(each.get_xdata()) for each in lines if each.get_label() != "no effect"]


def reference_lines(ax):
    return [each.get_xdata()[0] for each in ax.lines if each.get_label() == "no effect"]


@pytest.fixture
def arms(survey):
    return [ev.mean(p.binary("ill")).private(COST) for p in survey.partition("sex", [0, 1, 7])]


def test_each_row_of_a_table_is_drawn_with_its_limits_and_its_estimate(survey, evaluator, ax):
    shares = ev.frequencies(survey.categorical("sex", [0, 1])).private(COST)
    table = evaluator.run(ev.estimate(shares))
    plot_estimates(table, ax)
    assert drawn(ax, "None") == [[row.low, row.high] for row in table]
    assert drawn(ax, "o") == [[row.value] for row in table]
    assert [label.get_text() for label in ax.get_yticklabels()] == [row.term for row in table]
    assert "NOT PRIVATE" in ax.get_legend().get_title().get_text()
    assert reference_lines(ax) == []


def test_ratios_are_on_a_log_scale_with_arrows_for_infinite_limits(arms, evaluator, ax, hostile):
    asked = {hostile: ev.ratio(*arms[:2]), "to nobody": ev.ratio(arms[0], arms[2])}
    found = evaluator.run({name: ev.estimate(each) for name, each in asked.items()})
    plot_estimates(found, ax)
    assert found["to nobody"].high == math.inf
    assert (ax.get_xscale(), reference_lines(ax)) == ("log", [1])
    assert drawn(ax, ">") == [[ax.get_xlim()[1]]]


@pytest.mark.parametrize("limits", [(-math.inf, math.inf), (0.0, 0.0), (math.nan, math.nan)])
def test_degenerate_limits_are_drawn_beside_the_line_of_no_difference(limits, arms, evaluator, ax):
    found = evaluator.run(ev.estimate(ev.difference(*arms[:2])))
    plot_estimates(attrs.evolve(found, value=limits[0], low=limits[0], high=limits[1]), ax)
    assert len(drawn(ax, "<")) == math.isinf(limits[0])
    assert reference_lines(ax) == [0]


def test_coefficients_have_a_reference_line_at_zero_and_cell_means_have_none(survey, evaluator, ax):
    cells = ev.mean(survey.binary("ill")).by(sex=[0, 1, 7]).private(COST)
    fit, means = evaluator.run(ev.estimate(regression(cells, ["sex"])), ev.estimate(cells))
    assert reference_lines(plot_estimates(means, ax)) == []
    ax.clear()
    assert reference_lines(plot_estimates(fit[1:], ax)) == [0]
    assert len(drawn(ax, "None")) == 2


def test_an_empty_group_does_not_set_the_scale_and_no_row_is_lost(arms, evaluator, ax):
    full, empty = evaluator.run(ev.estimate(arms[0]), ev.estimate(arms[2]))
    plot_estimates([full, empty], ax)
    assert ax.get_xlim() == pytest.approx((full.low, full.high), abs=0.01)
    assert len(drawn(ax, "<")) == len(drawn(ax, ">")) == 1
    ax.clear()
    plot_estimates([full, attrs.evolve(empty, value=0.8, low=0.7)], ax)
    assert 0.7 < ax.get_xlim()[1] < 0.8


def test_the_evidence_for_an_unbounded_ratio_is_shaded_to_the_edge(arms, evaluator, ax):
    ev.plot_evidence(evaluator.run(ev.ratio(arms[0], arms[2])), ax)
    (patch,) = ax.patches
    assert patch.get_x() + patch.get_width() == pytest.approx(ax.get_xlim()[1])


def test_a_plot_of_the_wrong_thing_says_what_to_write(arms, evaluator, ax):
    found, p = evaluator.run(ev.estimate(arms[0]), ev.to_p(arms[0].at_most(0.1)))
    for draw, error, cause in [
        (lambda: ev.plot_evidence(found, ax), TypeError, "plot_estimates"),
        (lambda: plot_estimates({"risk": found, "p": p}, ax), TypeError, "not PValue"),
        (lambda: plot_estimates(ev.estimate(arms[0]), ax), TypeError, "that a run returned"),
        (lambda: plot_estimates([found] * 41, ax), ValueError, r"table\[:40\]"),
        (lambda: ev.plot_power(ev.estimate(arms[0]), 0.2, ax=ax), TypeError, "only a test"),
    ]:
        with pytest.raises(error, match=cause):
            draw()
