"""Plots of evidence, monitors, the budget and power."""

import io
import math
import subprocess
import sys

import attrs
import numpy as np
import pytest

import evalgebra as ev
from evalgebra.report.plots import plot_budget, plot_evidence, plot_monitor, plot_power

pytestmark = pytest.mark.filterwarnings("error", "ignore::evalgebra.DataWarning")

COST = ev.RDP(2, 0.5)


def rendered_legend(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    legend = ax.get_legend()
    return [text.get_text() for text in (legend.get_title(), *legend.get_texts())]


def line(ax, name):
    (found,) = (each for each in ax.lines if each.get_label().startswith(name))
    return np.asarray(found.get_xdata()), np.asarray(found.get_ydata())


def shaded(ax):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


def bars(ax):
    names = (label.get_text() for label in ax.get_yticklabels())
    return dict(zip(names, (patch.get_width() for patch in ax.patches), strict=True))


FAMILIES = {
    "mean": lambda d: ev.mean(d.binary("ill")),
    "bounded": lambda d: ev.mean(d.bounded("days", 0, 100)),
    "grid": lambda d: ev.mean(d.binary("ill")).on_grid(20),
    "quantile": lambda d: ev.quantile(d.bounded("days", 0, 100), 0.5),
    "difference": lambda d: ev.difference(
        *(ev.mean(part.binary("ill")) for part in d.partition("sex", [0, 1]))
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_shading_is_where_the_evidence_is_under_the_threshold(family, survey, evaluator, ax):
    interval = evaluator.run(ev.invert_to_ci(FAMILIES[family](survey).private(COST), 0.9))
    assert plot_evidence(interval, ax) is ax
    assert np.allclose(shaded(ax), interval.pieces)
    assert line(ax, "threshold")[1] == pytest.approx(1)
    values, heights = line(ax, "evidence")
    margin = (interval.high - interval.low) / 20
    inside = (values > interval.low + margin) & (values < interval.high - margin)
    outside = (values < interval.low - margin) | (values > interval.high + margin)
    assert heights[inside].max() < 1 < heights[outside].min()
    assert "90% interval" in rendered_legend(ax)


def test_a_confidence_sequence_is_drawn(alarmed, ax):
    interval = alarmed.interval()
    assert np.allclose(shaded(plot_evidence(interval, ax)), interval.pieces)


def test_an_unbounded_interval_is_shaded_to_the_edge(survey, evaluator, ax):
    tail = ev.quantile(survey.numeric("days"), 0.9, edges=[5, 10, 20]).private(COST)
    plot_evidence(evaluator.run(tail), ax)
    assert shaded(ax) == [(20, ax.get_xlim()[1])]
    assert "95% interval, unbounded" in rendered_legend(ax)


def test_an_empty_interval_says_so_and_keeps_its_curve_in_view(survey, evaluator, ax):
    family = ev.custom_family(
        lambda values, theta: 500.0,
        survey.binary("ill"),
        bounds=(0, 1),
        log_sensitivity=0.01,
        lipschitz=0,
        null="nothing holds",
        name="a constant",
    )
    plot_evidence(evaluator.run(family.on_grid(5).private(COST)), ax)
    assert shaded(ax) == []
    assert "the 95% interval is empty" in rendered_legend(ax)
    assert ax.get_ylim()[0] < 500 / math.log(10) < ax.get_ylim()[1]


def test_a_plot_is_marked_unless_its_noise_is_real(survey, table, evaluator, ax):
    rate = ev.mean(survey.binary("ill"))

    def mark(interval):
        ax.clear()
        return rendered_legend(plot_evidence(interval, ax))[0]

    assert mark(ev.Evaluator({survey: table}, COST).run(rate.private(COST))) == ""
    assert mark(evaluator.run(rate.private(COST))).startswith("Simulated")
    assert mark(ev.without_privacy(rate, {survey: table})).endswith("NOT PRIVATE")


def test_names_are_drawn_literally(survey, evaluator, hostile, ax):
    part = survey.where(**{"sex": "$a^$日"})
    evaluator.run(ev.mean(part.binary("ill")).private(COST))
    plot_evidence(evaluator.run(ev.mean(survey.binary(hostile)).private(COST)), ax)
    rendered_legend(ax)
    assert r"\x1b[31m$x^$" in ax.get_xlabel()
    ax.clear()
    rendered_legend(plot_budget(evaluator, ax))
    assert any("$a^$" in name for name in bars(ax))


def test_a_monitor_shows_its_trace_threshold_and_first_alarm(alarmed, ax):
    plot_monitor(alarmed, ax)
    logs = [0, *(update.log_e for update in alarmed.history)]
    assert ax.lines[0].get_ydata() * np.array(math.log(10)) == pytest.approx(logs)
    assert line(ax, "threshold")[1] == pytest.approx(2)
    assert line(ax, "alarm")[0] == [4]


def test_a_monitor_with_no_batches_has_no_alarm(monitor, ax):
    assert "no alarm" in rendered_legend(plot_monitor(monitor, ax))


@pytest.mark.parametrize("audited", [False, True])
def test_the_budget_plot_shows_each_slice_and_the_largest_individual_loss(
    audited, survey, evaluator, ledger, ax
):
    women, men = survey.partition("sex", [0, 1])
    for part, epsilon in ((women, 0.25), (men, 1), (survey, 0.5)):
        evaluator.run(ev.mean(part.binary("ill")).private(ev.RDP(2, epsilon)))
    plot_budget(ev.audit(ledger) if audited else evaluator, ax)
    assert list(bars(ax).values()) == [1.5, 1, 0.5, 0.25]
    assert bars(ax)["survey"] == 0.5
    assert line(ax, "budget")[0] == pytest.approx(4)


@pytest.mark.parametrize(
    ("cost", "axis"),
    [(ev.ZCDP(0.5), "ρ"), (ev.PureDP(0.5), "ε"), (ev.ApproxDP(0.5, 1e-6), "of 1e-06")],
)
def test_the_budget_is_drawn_in_its_own_privacy_measure(cost, axis, survey, table, ax):
    evaluator = ev.Evaluator({survey: table}, cost)
    evaluator.run(ev.mean(survey.binary("ill")).private(cost))
    assert bars(plot_budget(evaluator, ax))["survey"] == 0.5
    assert axis in ax.get_xlabel()


def test_ten_thousand_slices_keep_the_costliest_and_bound_the_rest(survey, evaluator, ledger, ax):
    rate = ev.mean(survey.binary("ill"))
    by_slice = dict.fromkeys(map(str, range(9_999)), rate.private(COST).cost)
    by_slice["dear"] = rate.private(ev.RDP(2, 3)).cost
    shown = bars(plot_budget(attrs.evolve(ev.audit(ledger), by_slice=by_slice), ax))
    assert (len(shown), shown["dear"], shown["9,990 more, each at most"]) == (12, 3, 0.5)


def test_power_is_the_forecast_at_the_given_level(survey, ax):
    test = ev.mean(survey.binary("ill")).private(COST).at_most(0.1)
    sizes, powers = line(plot_power(test, 0.15, [900, 300], level=0.2, ax=ax), "simulated")
    assert list(sizes) == [300, 900]
    assert powers[0] == ev.forecast(test, 0.15, 300, level=0.2).power


def test_default_sizes_span_the_rise_in_power(survey, ax):
    test = ev.mean(survey.binary("ill")).at_most(0.1, bets=ev.Bets.uniform(0.2)).private(COST)
    _, powers = line(plot_power(ev.to_p(test), 0.15, ax=ax), "simulated")
    assert powers[0] < 0.2 < 0.9 < powers[-1]


def test_a_wrong_argument_is_named(survey, evaluator, ax):
    rate = ev.mean(survey.binary("ill")).private(COST)
    for call, message in [
        (lambda: plot_evidence(rate, ax), "the Interval that a run returned"),
        (lambda: plot_monitor(evaluator, ax), "a Monitor"),
        (lambda: plot_budget("survey.ledger", ax), "an Evaluator or an Audit"),
        (lambda: plot_budget(evaluator, ax.figure), "a matplotlib Axes"),
        (lambda: plot_power(rate, 0.1, ax=ax), "only a test has power"),
    ]:
        with pytest.raises(TypeError, match=message):
            call()


def test_without_axes_a_pyplot_figure_is_made(evaluator):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = plot_budget(evaluator).figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


def test_a_missing_matplotlib_names_the_extra(evaluator, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plot_budget(evaluator)


def test_matplotlib_is_imported_lazily_and_a_page_never_imports_pyplot():
    program = """
import sys, evalgebra as ev
from evalgebra.report import pages, plots
assert "matplotlib" not in sys.modules
pages.results_page("Nothing", {}, ev.Evaluator({}, ev.PureDP(1)))
assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
