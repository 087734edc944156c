"""Questions about cells, asked through the public API, agree with pandas and NumPy on the rows."""

import itertools
import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import evalgebra as ev
from tests.support import COST, PEOPLE, D, releases, simulator

BY = {"arm": ["old", "new"], "site": [3, 1, 2], "age": ev.Ranges([18, 40, 90])}
RAW = ev.mean(D.bounded("x", -1, 3)).by(BY)
MEANS, RATES = RAW.private(COST), ev.mean(D.binary("y")).by(BY).private(COST)
COUNTS = ev.frequencies(D.categorical("c", ["u", "v", "w"])).by(BY).private(COST)


@pytest.fixture(scope="module")
def rows():
    """Older people are more often in the new arm, and more often ill. The arm affects only x."""
    rng, size = np.random.default_rng(0), 30_000
    age, site = rng.uniform(18, 90, size), rng.integers(1, 4, size)
    old = age >= 40
    new = rng.random(size) < 0.25 + 0.5 * old
    ill = rng.random(size) < 0.1 + 0.3 * old
    x = (0.3 * new + 0.2 * site * old + rng.normal(0, 0.5, size)).clip(-1, 3)
    c = np.where(ill, "u", rng.choice(["v", "w"], size))
    arm = np.where(new, "new", "old")
    return pd.DataFrame({"arm": arm, "site": site, "age": age, "x": x, "y": ill * 1, "c": c})


def noiseless(family, rows):
    return ev.without_privacy(ev.estimate(family), {D: rows})


def test_margins_are_the_group_means_in_the_order_asked_for(rows):
    table = noiseless(RAW.margin("site", "arm"), rows)
    groups = rows.groupby(["site", "arm"]).x
    keys = list(itertools.product(BY["site"], BY["arm"]))
    assert [row.term for row in table] == [f"site={site}, arm={arm}" for site, arm in keys]
    assert [row.value for row in table] == pytest.approx(groups.mean()[keys].tolist(), abs=1e-5)
    assert [row.size for row in table] == groups.size()[keys].tolist()
    assert noiseless(RAW.margin(), rows)["all"].value == pytest.approx(rows.x.mean(), abs=1e-5)


@pytest.mark.parametrize("age", [40, (40, 90), "[40, 90)"])
def test_a_cell_pools_the_columns_that_it_does_not_name(rows, age):
    found = noiseless(RAW.cell(age=age, arm="new"), rows)
    assert found.value == pytest.approx(rows.query("age >= 40 and arm == 'new'").x.mean(), abs=1e-5)
    assert "where arm = new and age = [40, 90)" in found.term


def test_a_pooled_cell_counts_every_draw_of_noise_in_it():
    observed = {each: each.observe(np.zeros(len(each.coordinates))) for each in releases(COUNTS)}
    cell = COUNTS.share("v").cell(arm="new")._question.parameter
    assert cell.tally(observed).draws == (12, 6)
    assert COUNTS.cell(arm="new")._question.counts(observed).draws == 6


def test_an_adjusted_mean_weights_strata_by_their_share_of_everyone(rows):
    for cells, strata in (
        (RAW, [rows.site, rows.age >= 40]),
        (RAW.margin("site", "arm"), [rows.site]),
    ):
        shares = rows.groupby(strata).size() / len(rows)
        truth = rows.x.where(rows.arm == "new").groupby(strata).mean() @ shares
        assert noiseless(cells.adjusted(arm="new"), rows).value == pytest.approx(truth, abs=1e-5)


def test_coefficients_are_those_of_least_squares_on_the_rows(rows):
    new, old = rows.arm == "new", rows.age >= 40
    columns = {"intercept": new | True, "age=[40, 90)": old, "site=1": rows.site == 1}
    columns |= {"site=2": rows.site == 2, "arm=new": new, "arm=new:age=[40, 90)": new & old}
    design = pd.DataFrame(columns).to_numpy(float)
    solver = np.linalg.pinv(design)
    fit = solver @ rows.x
    robust = 2 * 1.96 * np.sqrt(solver**2 @ (rows.x - design @ fit) ** 2)
    table = noiseless(ev.regression(RAW, ["age", "site", "arm", "arm:age"]), rows).to_pandas()
    assert table.term.tolist() == list(columns)
    assert table.estimate.tolist() == pytest.approx(fit, abs=1e-5)
    assert ((table.high - table.low) / robust).between(1, 1.6).all()


def test_adjustment_removes_confounding_and_everything_costs_one_release(rows):
    evaluator = simulator({D: rows})
    crude = ev.ratio(RATES.cell(arm="new"), RATES.cell(arm="old"))
    new, old = RATES.adjusted(arm="new"), RATES.adjusted(arm="old")
    effect = ev.regression(RATES, ["arm", "age"])["arm=new"]
    assert evaluator.run(ev.estimate(crude)).low > 1.3
    for family, no_effect in (
        (ev.difference(new, old), 0),
        (ev.ratio(new, old), 1),
        (ev.odds_ratio(new, old), 1),
        (effect, 0),
    ):
        estimate, interval = evaluator.run([ev.estimate(family), ev.invert_to_ci(family)])
        assert (
            interval.low
            < estimate.low
            < no_effect
            < estimate.high
            < interval.high
            < no_effect + 0.3
        )
    tests = {name: RATES.same_across(name) for name in BY}
    tests["crude"] = RATES.margin("arm").same_across("arm")
    assert set(evaluator.run(ev.e_bh(tests)).names) == {"age", "crude"}
    assert evaluator.spent.rdp(2) == 0.5


def test_a_contrasts_interval_is_the_set_that_its_e_values_do_not_reject(rows):
    evaluator, effect = simulator({D: rows}), ev.regression(MEANS, list(BY))["arm=new"]
    interval = evaluator.run(effect)
    for test, limit, outwards in (
        (effect.at_most, interval.low, -1),
        (effect.at_least, interval.high, 1),
    ):
        assert evaluator.run(test(limit + 1e-4 * outwards)).rejects(0.025)
        assert not evaluator.run(test(limit - 1e-4 * outwards)).rejects(0.025)
    sharp, plain = evaluator.run([ev.to_p(effect.equals(0.27), sharp=s) for s in (True, False)])
    assert sharp.p < plain.p


def test_the_plotted_evidence_is_slightly_below_the_e_values(rows):
    evaluator, effect = simulator({D: rows}), ev.regression(MEANS, list(BY))["arm=new"]
    interval = evaluator.run(effect)
    values, logs = effect._question.parameter.log_e_curve(interval._origin.observed, 0.26, 0.34)
    for value, log in list(zip(values, logs, strict=True))[::30]:
        assert -0.01 < evaluator.run(effect.equals(value)).log_e - log < 0.1 * abs(log) + 0.4


def test_contrasts_of_different_tables_multiply_and_those_of_one_do_not(rows):
    halves = [D.batch(key) for key in "ab"]
    fits = [
        ev.regression(ev.mean(h.bounded("x", -1, 3)).by(BY).private(COST), ["arm"]) for h in halves
    ]
    first, second = (fit["arm=new"].at_most(0.4) for fit in fits)
    evaluator = simulator(dict(zip(halves, (rows[::2], rows[1::2]), strict=True)))
    both, *each = evaluator.run([first * second, first, second])
    assert both.log_e == pytest.approx(sum(one.log_e for one in each))
    with pytest.raises(ev.InvalidComposition, match="share people"):
        first * fits[0]["arm=new"].at_most(0.5)


def test_an_adjusted_mean_is_compared_with_a_plain_one_in_either_order(rows):
    other = ev.Dataset("d").batch("later")
    cells = ev.mean(D.batch("first").bounded("x", -1, 3)).by(BY).private(COST)
    pair = cells.adjusted(arm="new"), ev.mean(other.bounded("x", 0, 1)).private(COST)
    evaluator = simulator({D.batch("first"): rows, other: {"x": [0.25] * 5000}})
    alone, forwards, backwards = evaluator.run(
        [ev.estimate(each) for each in (pair[0], ev.difference(*pair), ev.difference(*pair[::-1]))]
    )
    assert alone.value - 0.25 in forwards
    assert (forwards.low, forwards.high) == pytest.approx((-backwards.high, -backwards.low))


def test_frequencies_give_a_cross_table_and_each_share_is_a_rate(rows):
    evaluator = simulator({D: rows})
    table = evaluator.run(ev.estimate(COUNTS.margin("arm"), simultaneous=True))
    for (arm, c), share in rows.groupby("arm").c.value_counts(normalize=True).items():
        assert share in table[f"arm={arm}, c={c}"]
    young = COUNTS.cell(age=18)
    assert not evaluator.run(young.equals([0.1, 0.45, 0.45])).rejects(0.05)
    assert evaluator.run(young.equals([0.15, 0.4, 0.45])).rejects(0.05)
    assert evaluator.run(COUNTS.same_across("age")).rejects(0.05)
    assert not evaluator.run(COUNTS.same_across("arm")).rejects(0.05)
    assert 0.3 in evaluator.run(ev.regression(COUNTS.share("u"), ["age"])["age=[40, 90)"])


def test_a_person_in_two_cells_is_left_out_and_the_validity_says_so():
    cells = ev.mean(PEOPLE.binary("y")).by(arm=[0, 1])
    table = {"id": [1, 1, 2, 2, 3], "arm": [0, 1, 0, 0, 1], "y": [1, 1, 1, 0, 0]}
    found = ev.without_privacy(ev.estimate(cells), {PEOPLE: table})
    assert [(row.value, row.size) for row in found] == [(0.5, 1), (0, 1)]
    assert "left out" in repr(found.validity)


def test_the_validity_says_what_depends_on_this_datas_mix():
    new, old = RATES.adjusted(arm="new"), RATES.adjusted(arm="old")
    fit = ev.regression(RATES, ["arm"])
    for family in (new, ev.ratio(new, old), fit["arm=new"]):
        for expr in (family, ev.estimate(family), family.at_most(1)):
            assert "this data's mix" in repr(expr.validity)
    assert "this data's mix" in repr(ev.estimate(fit).validity)


@pytest.mark.parametrize("size", [0, 3, 60])
@pytest.mark.parametrize("cost", [ev.PureDP(1e-6), ev.PureDP(1e9), ev.ZCDP(1)])
def test_tiny_tables_and_extreme_noise_give_an_answer(rows, size, cost):
    cells = ev.mean(D.binary("y")).by(BY).private(cost)
    pair, fit = [cells.adjusted(arm=arm) for arm in BY["arm"]], ev.regression(cells, list(BY))
    families = [pair[0], fit["site=2"], *(f(*pair) for f in (ev.ratio, ev.odds_ratio))]
    evaluator = simulator({D: rows[:size]}, ev.ZCDP(1e12) if cost == ev.ZCDP(1) else cost)
    for found in evaluator.run([*map(ev.estimate, families)]):
        assert found.low <= found.value <= found.high
    for found in evaluator.run([families[2].equals(1), cells.same_across("arm")]):
        assert found.log_e < math.log(20)


def test_cells_and_their_tests_can_be_monitored_and_contrasts_cannot(rows):
    gap = ev.difference(MEANS.cell(arm="new"), MEANS.cell(arm="old"))
    for test in (gap.at_most(0), MEANS.cell(site=3).at_most(0), MEANS.same_across("arm")):
        monitor = ev.Monitor(test, simulator({}))
        assert [monitor.update(k, rows[k::10]).alarm for k in range(3)][-1]
        assert monitor.suggested_batch_size > 0
    for family in (MEANS.adjusted(arm="new"), ev.regression(MEANS, ["arm"])["arm=new"]):
        with pytest.raises(ev.InvalidComposition, match="cannot be monitored"):
            ev.Monitor(ev.mix(*[family.at_most(t) for t in (0, 1)]), simulator({}))


def test_a_ledger_with_contrasts_passes_an_audit_in_a_fresh_process(rows, tmp_path):
    weighted = ev.mean(D.binary("y"), weights=D.bounded("x", 0, 3)).private(COST)
    fit = pickle.loads(pickle.dumps(ev.regression(MEANS, ["arm"])))
    queries = [ev.estimate(fit), fit["arm=new"].at_most(0), COUNTS.same_across("arm"), weighted]
    simulator({D: rows}, ledger=tmp_path / "ledger").run(queries)
    script = "import sys, evalgebra; sys.exit(not evalgebra.audit(sys.argv[1]).ok)"
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "ledger"]).returncode == 0


def test_explain_suggests_by_for_a_product_over_many_sites():
    def product(slices):
        return ev.product(
            *(ev.mean(each.binary("y")).private(COST).at_most(0.1) for each in slices)
        )

    assert ".by(site=[...])" in product(D.partition("site", range(50))).explain()
    assert ".by(" not in product(D.partition("site", range(2))).explain()
    assert ".by(" not in product(D.batch(day) for day in range(50)).explain()


MANY = ev.mean(D.binary("y")).by(a=range(300), b=range(300))


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: ev.mean(D.binary("y")).by(), ValueError, "from 1 to 16"),
        (lambda: ev.mean(D.binary("y")).by("arm"), TypeError, "keywords or one mapping"),
        (lambda: ev.mean(D.binary("y")).by({"a": [0]}, a=[1]), ValueError, "twice"),
        (lambda: ev.mean(D.binary("y")).by(a=range(400), b=range(400)), ValueError, "100,000"),
        (
            lambda: ev.frequencies(D.categorical("c", range(200))).by(a=range(9000)),
            ValueError,
            "1,000,000",
        ),
        (lambda: MEANS.margin("sex"), ValueError, "no column 'sex'"),
        (lambda: MEANS.margin("arm").cell(site=1), ValueError, "no column 'site'"),
        (lambda: MEANS.margin(["arm"]), TypeError, "one by one"),
        (lambda: MEANS.cell(site=9), ValueError, "no level 9"),
        (lambda: MEANS.adjusted(), ValueError, "key of a group"),
        (lambda: MEANS.margin("arm").adjusted(arm="new"), ValueError, "other column"),
        (lambda: MEANS.adjusted(arm="new").at_most(0, bets=ev.Bets(0.2)), ValueError, "own bets"),
        (lambda: RAW.cell(arm="new").at_most(0), TypeError, "no raw e-value"),
        (lambda: RAW.same_across("arm"), TypeError, "no raw e-value"),
        (
            lambda: ev.difference(RAW.cell(site=1), RAW.cell(site=2)).at_most(0),
            TypeError,
            "no raw e-value",
        ),
        (
            lambda: ev.estimate(ev.difference(MEANS.cell(site=1), MEANS.cell(arm="new"))),
            ev.InvalidComposition,
            "share",
        ),
        (
            lambda: ev.difference(MEANS.adjusted(site=1), RATES.adjusted(site=2)),
            ev.InvalidComposition,
            "share",
        ),
        (lambda: ev.ratio(*(MEANS.adjusted(site=k) for k in (1, 2))), ValueError, "negative"),
        (lambda: ev.odds_ratio(*(MEANS.adjusted(site=k) for k in (1, 2))), TypeError, "two rates"),
        (lambda: ev.regression(MEANS, ["arm:sex"]), ValueError, "no column 'sex'"),
        (lambda: ev.regression(MEANS, ["arm:age", "age:arm"]), ValueError, "twice"),
        (lambda: ev.regression(MEANS, "arm"), TypeError, "list"),
        (lambda: ev.regression(MEANS, ["arm"])["arm"], KeyError, "arm=new"),
        (lambda: ev.regression(COUNTS, ["arm"]), TypeError, "share"),
        (lambda: ev.regression(MANY, ["a:b"]), ValueError, "too many"),
    ],
)
def test_invalid_questions_are_refused_before_any_data_is_read(build, error, message):
    with pytest.raises(error, match=message):
        build()
