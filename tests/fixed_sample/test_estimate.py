"""Tests of estimates, tables and sharp p-values through the public API."""

import csv
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra._formatting import estimate_and_limits
from tests.support import LAWS, PEOPLE, D, releases, simulator

PURE = ev.PureDP(1)
# The counts of Elmunzer et al. (2012), a trial of indomethacin.
TRIAL = {"arm": ["new"] * 295 + ["old"] * 307, "y": [1] * 27 + [0] * 523 + [1] * 52}
NEW, OLD, NOBODY = (
    ev.mean(arm.binary("y")).private(PURE) for arm in D.partition("arm", ["new", "old", "none"])
)
MEASURES = {ev.difference: 0, ev.ratio: 1, ev.odds_ratio: 1}


def test_a_trials_effect_stays_significant_on_every_measure_at_the_cost_of_one_release():
    evaluator = simulator({D: TRIAL}, PURE)
    risk = evaluator.run(ev.estimate(NEW))
    assert (risk.value, risk.size) == pytest.approx((27 / 295, 295), rel=0.15)
    assert "95% CI" in repr(risk)
    assert f"about {risk.size} people" in repr(risk)
    for measure, no_effect in MEASURES.items():
        found = evaluator.run(ev.estimate(measure(NEW, OLD)))
        assert found.low < found.value < found.high < no_effect
    assert evaluator.spent.epsilon(0) == 1


def test_raw_estimates_are_the_ordinary_sample_estimates():
    new, old = (ev.mean(arm.binary("y")) for arm in D.partition("arm", ["new", "old"]))
    values = [ev.without_privacy(ev.estimate(m(new, old)), {D: TRIAL}).value for m in MEASURES]
    odds = stats.contingency.odds_ratio([[27, 268], [52, 255]], kind="sample").statistic
    assert values == pytest.approx([27 / 295 - 52 / 307, 27 * 307 / 295 / 52, odds])


@pytest.mark.parametrize("measure", [ev.difference, ev.ratio])
def test_limits_are_in_the_columns_own_units(measure):
    rng = np.random.default_rng(0)
    table = {
        "arm": np.arange(40_000) % 2,
        "x": 50 + rng.uniform(0, 40, 40_000) * np.tile([1, 0.5], 20_000),
    }
    arms = [ev.mean(arm.bounded("x", 50, 100)).private(PURE) for arm in D.partition("arm", [0, 1])]
    one, both = simulator({D: table}).run(ev.estimate(arms[0]), ev.estimate(measure(*arms)))
    assert 69.6 < one.low < 70 < one.high < 70.4
    truth = 10 if measure is ev.difference else 7 / 6
    assert 0.95 * truth < both.low < truth < both.high < 1.05 * truth


@pytest.mark.parametrize(("family", "null"), [(NEW, 0.13), (ev.ratio(NEW, OLD), 1)])
def test_the_sharp_p_value_is_where_the_estimate_leaves_out_the_null(family, null):
    run = simulator({D: TRIAL}).run
    p = run(ev.to_p(family.equals(null), sharp=True)).p
    assert null in run(ev.estimate(family, 1 - p / 1.01))
    assert null not in run(ev.estimate(family, 1 - p * 1.01))
    assert run(ev.to_p(family.at_least(null), sharp=True)).p == pytest.approx(p / 2, rel=0.02)
    assert run(ev.to_p(family.at_most(null), sharp=True)).p == 1


def test_a_raw_sharp_p_value_agrees_with_the_raw_estimate():
    new, old = (ev.mean(arm.binary("y")) for arm in D.partition("arm", ["new", "old"]))
    for family, null in ((new, 0.13), (ev.odds_ratio(new, old), 1)):
        found = ev.without_privacy(ev.to_p(family.equals(null), sharp=True), {D: TRIAL})
        assert "y is 0 or 1" in repr(found.validity)
        for factor in (1 / 1.01, 1.01):
            estimate = ev.without_privacy(ev.estimate(family, 1 - found.p * factor), {D: TRIAL})
            assert (null in estimate) == (factor < 1)


@pytest.mark.parametrize("data", [D, PEOPLE])
@pytest.mark.parametrize("null", [0, 0.3, 4])
def test_a_raw_sharp_test_of_a_median_is_nearly_the_sign_test(data, null):
    median = ev.quantile(data.bounded("x", -5, 5), 0.5)
    for test, sign in ((median.at_most(null), 1), (median.at_least(null), -1)):
        values = null + sign * np.repeat([-0.5, 0, 0.5], [30, 8, 62])
        found = ev.without_privacy(
            ev.to_p(test, sharp=True), {data: {"id": range(100), "x": values}}
        )
        assert 1 <= found.p / stats.binom.sf(61, 100, 0.5) < 1.5


def test_a_forecast_has_power_when_all_values_lie_just_under_an_edge():
    days = D.bounded("days", 0, 10)
    test = ev.quantile(days, 0.5, edges=range(10)).private(PURE).at_least(4)
    assert ev.forecast(ev.to_p(test, sharp=True), {days: stats.uniform(3, 1)}, 2000).power > 0.99


def test_a_predictor_never_prints_less_than_its_threshold():
    calibration = ev.conformal(D.bounded("score", 1000, 1001), 500, method="rank")
    found = ev.without_privacy(calibration, {D: {"score": [1000.25] * 500}})
    assert 1000.25 < found.threshold() < 1000.3
    assert ": at most 1001," in repr(found)


@pytest.mark.parametrize("law", LAWS)
def test_the_noise_on_one_log_e_value_gives_a_smaller_p_value_than_markovs_inequality(law):
    test = (
        ev.mean(D.binary("y")).at_most(0.05, bets=ev.Bets.uniform(0.05)).private(ev.RDP(2, 1), law)
    )
    plain, sharp = simulator({D: TRIAL}).run(ev.to_p(test), ev.to_p(test, sharp=True))
    (coordinate,) = releases(test)[0].coordinates
    noise = (stats.norm if law == "gaussian" else stats.laplace)(0, coordinate.noise.scale)
    # At worst an e-value takes one value besides 0, and x is how far the noise must lift it.
    x = np.linspace(-5, 5, 20_001)
    worst = (np.exp(x) * noise.sf(x + coordinate.bias)).max()
    assert worst <= sharp.p / plain.p <= 1.005 * worst < 0.7


def test_a_sharp_p_value_that_falls_back_to_the_reciprocal_e_value_says_so():
    test = ev.mix(NEW.at_most(0.05), NEW.at_most(0.06))
    plain, sharp = simulator({D: TRIAL}).run(ev.to_p(test), ev.to_p(test, sharp=True))
    assert sharp.p == plain.p < 1
    assert "1/E" in repr(sharp)


def test_a_fixed_sample_result_states_its_assumptions():
    for each in (ev.estimate(NEW), ev.to_p(NEW.at_most(0.1), sharp=True)):
        assert "fixed beforehand" in repr(each.validity)
        assert "cannot be continued" in repr(each.validity)
        assert "y is 0 or 1" in repr(each.validity)
    for column in (D.binary("y", true=1), PEOPLE.binary("y")):
        assert "0 or 1" not in repr(ev.estimate(ev.mean(column)).validity)


def test_peoples_averages_are_not_taken_for_zeros_and_ones():
    table = {"id": np.arange(300), "y": np.arange(300) % 5 == 0}
    rows, people = (
        ev.without_privacy(ev.estimate(ev.mean(d.binary("y"))), {d: table}) for d in (D, PEOPLE)
    )
    assert people.high - people.low > 1.05 * (rows.high - rows.low)


@pytest.mark.parametrize("seed", range(3))
def test_an_empty_slice_gives_a_wide_answer(seed):
    nobody, ratio = simulator({D: TRIAL}, seed=seed).run(
        ev.estimate(NOBODY), ev.estimate(ev.ratio(NEW, NOBODY))
    )
    assert (nobody.low, nobody.high, ratio.high) == (0, 1, math.inf)
    assert ratio.low < 0.07
    assert "rely on the interval" in repr(ratio)


@pytest.mark.parametrize("values", [[], [3], [3] * 500, [0] * 500, [10] * 500])
def test_constant_and_tiny_slices_are_covered_without_noise(values):
    arms = [ev.mean(arm.bounded("x", 0, 10)) for arm in D.partition("arm", [0, 1])]
    table = {"arm": [0, 1] * len(values), "x": values * 2}
    for family, truth in ((arms[0], [*values, 5][0]), (ev.ratio(*arms), 1)):
        found = ev.without_privacy(ev.estimate(family), {D: table})
        assert truth in found
        assert found.low <= found.value <= found.high > found.low


@pytest.mark.parametrize(("low", "high"), [(0.2, 0.9), (1, 6), (1, 49)])
def test_a_slice_whose_values_lie_on_a_bound_is_covered_despite_rounding(low, high):
    parts = D.partition("arm", [0, 1])
    a, b = (ev.mean(arm.bounded("x", low, high)).private(PURE) for arm in parts)
    table = {"arm": [0, 1] * 500, "z": [0, 0, 1, 1] * 250, "x": [low, high] * 500}
    run = simulator({D: table}).run
    truths = [(a, low), (b, high), (ev.ratio(a, b), low / high), (ev.ratio(b, a), high / low)]
    cells = ev.mean(D.bounded("x", low, high)).by(arm=[0, 1], z=[0, 1]).private(PURE)
    truths.append((ev.ratio(cells.adjusted(arm=0), cells.adjusted(arm=1)), low / high))
    for family, truth in [*truths, (ev.difference(b, a), high - low)]:
        assert truth in run(ev.estimate(family))
        assert truth in run(ev.invert_to_ci(family))
    assert run(ev.to_p(b.at_least(high), sharp=True)).p == 1


@pytest.mark.parametrize(
    "expression",
    [
        NEW.at_most(0.1),
        ev.mean(D.binary("y")).on_grid(3).private(PURE),
        ev.estimate(NEW),
        D.binary("y"),
    ],
)
def test_an_expression_with_no_estimate_is_refused_with_a_hint(expression):
    with pytest.raises(TypeError, match=r"write estimate\(family.private\(cost\)\)"):
        ev.estimate(expression)


def shares(data=D, **options):
    keys = ["a", "b", "<b>日本"]
    table = {"id": np.arange(3000) // 2, "=c": np.repeat([*keys, "other"], [1200, 600, 200, 1000])}
    family = ev.frequencies(data.categorical("=c", keys)).private(PURE)
    return simulator({data: table}).run(ev.estimate(family, **options))


@pytest.mark.parametrize("data", [D, PEOPLE])
def test_a_table_of_shares_covers_and_is_indexed_by_term_or_position(data):
    table = shares(data)
    assert [row.term for row in table] == ["=c=a", "=c=b", "=c=<b>日本"]
    assert all(truth in row for truth, row in zip((0.6, 0.3, 0.1), table, strict=True))
    assert all(row.high - row.low < 0.08 for row in table)
    assert table["=c=b"] == table[1] == pickle.loads(pickle.dumps(table))[1]
    with pytest.raises(KeyError, match="=c=a"):
        table["a"]


def test_simultaneous_rows_share_the_level():
    together, apart = shares(simultaneous=True), shares(confidence=1 - 0.05 / 3)
    assert together.to_polars()["low"].to_list() == pytest.approx([row.low for row in apart])
    assert "95% CIs that hold all at once" in repr(together)


def test_a_table_escapes_and_aligns_its_terms(tmp_path):
    table = shares()
    table.to_csv(tmp_path / "t.csv")
    header, *rows = csv.reader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines())
    assert header == list(table.to_pandas()) == ["term", "estimate", "low", "high", "size"]
    assert [(row[0], float(row[2])) for row in rows] == [(f"'{r.term}", r.low) for r in table]
    assert "<b>" not in table._repr_html_()
    assert len({len(line) + 2 * ("日" in line) for line in repr(table).splitlines()[2:]}) == 1


def test_estimates_are_replayed_and_audited(tmp_path):
    questions = [
        ev.estimate(ev.ratio(NEW, NOBODY)),
        ev.to_p(NEW.equals(0.1), sharp=True),
        ev.estimate(ev.frequencies(D.categorical("arm", ["new", "old"])).private(PURE)),
    ]
    first = simulator({D: TRIAL}, ledger=tmp_path / "l").run(questions)
    assert simulator({}, ledger=tmp_path / "l").run(questions) == first
    audit = ev.audit(tmp_path / "l")
    assert (audit.problems, audit.results[:3]) == ((), first)


@pytest.mark.parametrize("scale", [1e-60, 1e-7, 1, 1e5, 1e60])
def test_printed_limits_are_rounded_outwards(scale):
    for low, value, high in np.sort(np.random.default_rng(0).normal(0, scale, (50, 3))):
        shown = [float(each) for each in estimate_and_limits(value, low, high)]
        assert shown[1] <= low < high <= shown[2] <= shown[1] + 1.2 * (high - low)


def test_e_bh_names_its_discoveries():
    tests = {"common": NEW.at_most(0.01), "rare": OLD.at_least(0.01)}
    named, listed = simulator({D: TRIAL}).run(ev.e_bh(tests), ev.e_bh(tests.values()))
    assert (named.names, named.indices) == (("common",), listed.indices)
    assert "arm = new is at most 0.01" in listed.names[0] in repr(listed)
