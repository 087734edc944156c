"""Tests of Table 1: its statistics against pandas, its stated noise margins, and its display."""

import csv
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from attrs import astuple

import evalgebra as ev
from evalgebra.algebra.releases import ObservedValue
from evalgebra.algebra.results.result import Origin, numbers

PEOPLE = ev.Dataset("people")
ARMS = {"arm": ["old", "new"]}


def traits(dataset=PEOPLE):
    return {
        "Age": dataset.bounded("age", 20, 90),
        "Smoker": dataset.binary("smoker"),
        "Stage": dataset.categorical("stage", ["I", "II", "III"]),
        "Stay": ev.quantile(dataset.bounded("stay", 0, 40), 0.5, edges=range(0, 40, 2)),
        "Weight": dataset.bounded("weight", 40, 120),
    }


def synthetic(size, missing_share=0.2):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "arm": rng.choice(["old", "new", "other"], size, p=[0.55, 0.4, 0.05]),
            "site": rng.integers(0, 2, size),
            "age": rng.normal(65, 14, size).clip(20, 90),
            "smoker": rng.random(size) < 0.1,
            "stage": rng.choice(["I", "II", "III"], size, p=[0.6, 0.3, 0.1]),
            "stay": rng.gamma(4, 3, size).clip(0, 40),
            "weight": np.where(
                rng.random(size) < missing_share, np.nan, rng.uniform(40, 100, size)
            ),
        }
    )


def exact(question, table, dataset=PEOPLE):
    return ev.without_privacy(question, {dataset: table})


def run(question, table, epsilon=1):
    evaluator = ev.Evaluator({PEOPLE: table}, ev.PureDP(epsilon), noise=ev.SeededNoise(0))
    return evaluator.run(question.private(ev.PureDP(epsilon)))


def assert_matches_pandas(found, group, rows):
    expected = {
        ("People", "n"): len(rows),
        ("Age", "mean"): rows.age.mean(),
        ("Age", "sd"): rows.age.std(),
        ("Smoker", "percent"): 100 * rows.smoker.mean(),
        ("Stage", "percent II"): 100 * (rows.stage == "II").mean(),
        ("Weight", "mean"): rows.weight.mean(),
        ("Weight", "sd"): rows.weight.std(),
        ("Weight", "missing"): rows.weight.isna().sum(),
    }
    for key, value in expected.items():
        assert astuple(found[*key, group]) == pytest.approx((value, 0), abs=1e-4), key
    for name, q in {"q1": 0.25, "median": 0.5, "q3": 0.75}.items():
        assert found["Stay", name, group].value == pytest.approx(rows.stay.quantile(q), abs=0.5)


def test_without_noise_the_statistics_match_pandas():
    table = synthetic(4000)
    assert_matches_pandas(exact(ev.describe(traits()), table), "All", table)
    found = exact(ev.describe(traits(), ARMS | {"site": ev.Ranges([0, 1, 2])}), table)
    assert len(found.groups) == 4
    for arm in ARMS["arm"]:
        for site in (0, 1):
            rows = table[(table.arm == arm) & (table.site == site)]
            assert_matches_pandas(found, f"arm={arm}, site=[{site}, {site + 1})", rows)


def test_with_a_unit_it_describes_people_and_leaves_out_those_in_two_groups():
    people, table = ev.Dataset("people", unit="id"), synthetic(2000).reset_index(names="id")
    crossed = table[table.arm == "old"][:50].assign(arm="new")
    rows = pd.concat([table, table[:700], crossed])
    question = ev.describe(traits(people), ARMS)
    found, kept = exact(question, rows, people), table[~table.id.isin(crossed.id)]
    for arm in ARMS["arm"]:
        assert_matches_pandas(found, f"arm={arm}", kept[kept.arm == arm])
    assert question.private(ev.PureDP(1)).cost.epsilon(0) == 1


@pytest.mark.parametrize("options", [{}, {"resolution": 1000}])
def test_quartiles_are_within_a_bin(options):
    table, stay = synthetic(3000), PEOPLE.bounded("stay", 0, 40)
    found = exact(ev.describe({"Stay": ev.quantile(stay, 0.5, **options)}), table)
    width = 40 / options.get("resolution", 100)
    assert found["Stay", "q3"].value == pytest.approx(table.stay.quantile(0.75), abs=width)
    assert found["People", "n"].value == 3000


def test_a_quartile_beyond_the_edges_of_a_numeric_column_is_withheld():
    stay = ev.quantile(PEOPLE.numeric("stay"), 0.5, edges=[5, 10, 12])
    found = exact(ev.describe({"Stay": stay}), synthetic(3000))
    assert 10 < found["Stay", "median"].value < 12
    assert math.isnan(found["Stay", "q3"].value)
    assert "beyond the edges" in repr(found)


def test_each_group_is_counted_by_the_trait_that_is_most_complete_in_it():
    table = synthetic(4000)
    table.loc[table.arm == "new", "weight"] = 70
    table.loc[table[table.arm == "new"].index[:300], "age"] = None
    question = ev.describe({label: traits()[label] for label in ("Age", "Weight")}, ARMS)
    for found in (exact(question, table), run(question, table)):
        for arm, expected in {"old": 0, "new": 300}.items():
            people, missing = (
                found["People", "n", f"arm={arm}"],
                found["Age", "missing", f"arm={arm}"],
            )
            assert abs(people.value - sum(table.arm == arm)) <= 2 * people.noise + 1e-6
            assert abs(missing.value - expected) <= 2 * missing.noise + 1e-6


@pytest.mark.filterwarnings("ignore::evalgebra.DataWarning")
@pytest.mark.parametrize("size", [0, 1])
def test_a_table_of_zero_or_one_person_can_be_printed(size):
    question, table = ev.describe(traits(), ARMS), synthetic(5)[:size].assign(arm="old")
    assert exact(question, table)["People", "n", "arm=old"].value == pytest.approx(size)
    for found in (exact(question, table), run(question, table)):
        assert math.isnan(found["Age", "sd", "arm=old"].value)
        assert "A dash is" in repr(found)


def as_arrays(result):
    return {
        key: np.array([astuple(each) for each in row]) for key, row in result._statistics.items()
    }


def draws(question, table, cost, runs=400):
    """The true statistics, and the noisy statistics and noise margins of many releases."""
    truth, private = exact(question, table), question.private(cost)._question
    rng, found = np.random.default_rng(2), []
    for _ in range(runs):
        observed = {}
        for release in private.releases:
            values, noise = (
                truth._origin.observed[release.statistic].values,
                release.calibration.base_noise,
            )
            sample = rng.laplace if noise.law == "laplace" else rng.normal
            observed[release] = ObservedValue(values + sample(0, noise.scale, len(values)), noise)
        found.append(as_arrays(private.answer(Origin(private, observed))))
    return {
        key: (true[:, 0], *np.array([each[key] for each in found if key in each]).T)
        for key, true in as_arrays(truth).items()
        if any(key in each for each in found)
    }


@pytest.mark.parametrize("cost", [ev.PureDP(1), ev.ZCDP(0.05)])
def test_the_stated_noise_margin_covers_about_95_percent_of_draws(cost):
    found = draws(ev.describe(traits(), ARMS), synthetic(5000), cost)
    assert len(found) == 13
    for key, (true, values, noises) in found.items():
        assert 0.91 < np.mean(np.abs(values - true[:, None]) <= noises) < 0.985, key


def test_pooling_the_totals_reduces_the_noise():
    table, question = synthetic(5000, missing_share=0), ev.describe(traits(), ARMS)
    alone = ev.describe({"Smoker": traits()["Smoker"]}, ARMS)
    together, apart = draws(question, table, ev.PureDP(1)), draws(alone, table, ev.PureDP(0.2))
    assert together["People", "n"][1].std(axis=1).sum() < 0.7 * apart["People", "n"][1].std(1).sum()
    assert together["Smoker", "percent"][2].mean() < 0.9 * apart["Smoker", "percent"][2].mean()


def test_statistics_that_are_mostly_noise_are_withheld():
    found = run(ev.describe(traits(), {"arm": ["old", "nobody", "new"]}), synthetic(300))
    empty = found.to_pandas().query("statistic != 'missing'")["arm=nobody"]
    assert empty.isna().all()
    assert not math.isnan(found["Age", "mean", "arm=old"].value)
    assert math.isnan(found["Age", "sd", "arm=old"].value)
    assert "withheld as mostly noise" in repr(found)
    assert "not a confidence interval" in repr(found)
    assert numbers(found)["exact"] is False


@pytest.mark.parametrize(
    "cost", [ev.PureDP(1), ev.ZCDP(0.5), ev.RDP(2, 1), ev.ApproxDP(1, 1e-6)], ids=repr
)
def test_describe_spends_its_cost_once_and_passes_the_audit(cost, tmp_path):
    columns = traits() | {"Age again": traits()["Age"]}
    question, data = ev.describe(columns, ARMS).private(cost), {PEOPLE: synthetic(3000)}
    evaluator = ev.Evaluator(data, cost, tmp_path / "ledger")
    first = evaluator.run(question)
    # Laplace noise, which is the smaller here, spends no δ.
    assert str(evaluator.spent) == str(cost).replace("1e-06", "0")
    again = ev.Evaluator(data, cost, tmp_path / "ledger").run(pickle.loads(pickle.dumps(question)))
    assert again.replayed
    assert numbers(again) == numbers(first) == numbers(pickle.loads(pickle.dumps(first)))
    assert ev.audit(tmp_path / "ledger").ok


def test_describe_shares_a_release_with_a_question_about_the_same_cells():
    evaluator = ev.Evaluator({PEOPLE: synthetic(1000)}, ev.PureDP(1))
    evaluator.run(ev.describe(traits(), ARMS).private(ev.PureDP(1)))
    cells = ev.mean(traits()["Age"]).by(ARMS).private(ev.PureDP(0.2))
    assert evaluator.run(ev.estimate(cells)).replayed


def test_describe_makes_the_same_releases_with_private_as_with_allocate():
    question = ev.describe(traits(), ARMS)
    assert question.private(ev.PureDP(1)) == ev.allocate({"a": question}, ev.PureDP(1))["a"]
    again = question.private(ev.ZCDP(1), mechanism="laplace", label="again")
    assert {(each.law, each.label) for each in again._question.releases} == {("laplace", "again")}


def test_the_result_prints_as_an_aligned_table():
    table = {
        "arm": ["old"] * 3 + ["new"] * 2,
        "age": [50, 60, 70, 41, 44],
        "smoker": [1, 0, 0, 1, None],
    }
    columns = {label: traits()[label] for label in ("Age", "Smoker")}
    assert repr(exact(ev.describe(columns, ARMS), table)).splitlines()[2:7] == [
        "                       arm=old       arm=new",
        "People                       3             2",
        "Age, mean (SD)   60.00 (10.00)  42.50 (2.12)",
        "Smoker, %                 33.3         100.0",
        "Smoker, missing              0             1",
    ]


def test_labels_are_escaped_in_html_terminals_and_csv(tmp_path):
    label, table = "=1+<b>{0}\x1b", synthetic(2000).rename(columns={"arm": "@arm"})
    found = run(ev.describe({label: traits()["Age"]}, {"@arm": ["old", "new"]}), table)
    assert "<b>" not in found._repr_html_()
    assert "\x1b" not in repr(found)
    found.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8") as file:
        header, _, mean, _ = csv.reader(file)
    assert header[:4] == ["trait", "statistic", "'@arm=old", "noise in @arm=old"]
    assert mean[:2] == [f"'{label}", "mean"]
    assert float(mean[2]) == found[label, "mean", "@arm=old"].value == found.to_polars()[1, 2]


@pytest.mark.parametrize(
    ("columns", "by", "message"),
    [
        ([PEOPLE.binary("a")], None, "give each column a label"),
        ({}, None, "from 1 to 100"),
        ({"A": "age"}, None, "value of type str"),
        ({"A": PEOPLE.numeric("a")}, None, "has no bounds"),
        ({"A": traits()["Stay"].private(ev.PureDP(1))}, None, "remove .private"),
        ({"A": ev.quantile(PEOPLE.bounded("a", 0, 1), 0.9)}, None, "write q=0.5"),
        ({"A": PEOPLE.binary("a"), "B": PEOPLE.where(b=1).binary("a")}, None, "same dataset"),
        (traits(), "arm", "list the groups"),
        (traits(), {"age": ev.Continuous(0, 1)}, "forms no groups"),
        (traits(), {"site": range(101)}, "at most 100 groups"),
        (traits(ev.Dataset("people", "id")), {"age": ev.Ranges([0, 1, 2])}, "for each person"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(columns, by, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ev.describe(columns, by)


def test_a_wrong_key_lists_the_right_ones():
    found = exact(ev.describe(traits(), ARMS), synthetic(100))
    for key, message in {"Age": "'Age', 'sd'", ("Age", "sd"): "'arm=old', 'arm=new'"}.items():
        with pytest.raises(KeyError, match=message):
            found[key]


def test_quartiles_of_a_persons_total_need_groups_that_keep_all_their_rows():
    people = ev.Dataset("people", unit="id")
    rows = {"id": [0, 0, 1, 1], "arm": ["new", None, "old", None], "cost": [10, 65, 10, 25]}
    total = ev.quantile(people.bounded(ev.col("cost").sum(), 0, 100), 0.5, range(10, 100, 10))
    with pytest.raises(ValueError, match="group by one value for each person"):
        ev.describe({"Cost": total}, {"arm": ["old", "new"]})
    is_new = (ev.col("arm") == "new").any().alias("new")
    found = ev.without_privacy(ev.describe({"Cost": total}, {is_new: [0, 1]}), {people: rows})
    assert [found["Cost", "median", group].value for group in found.groups] == [35, 75]


def test_the_table_says_what_was_clamped_averaged_and_left_out():
    visits = ev.Dataset("visits", unit="id")
    table = ev.describe({"Cost": visits.bounded("cost", 0, 50)}, by=ARMS)
    rows = {"id": [1, 1, 2, 3], "arm": ["old", "new", "old", "new"], "cost": [1, 2, 3, 90]}
    title, notes, *_ = str(ev.without_privacy(table, {visits: rows})).splitlines()
    assert title == "Descriptive statistics of visits, by arm"
    for clause in "rows are averaged", "several groups are left out", "clamped to [0, 50]":
        assert clause in notes


def test_the_printed_table_says_that_its_noise_is_approximate():
    assert "is approximate" in str(run(ev.describe(traits(), by=ARMS), synthetic(200)))
